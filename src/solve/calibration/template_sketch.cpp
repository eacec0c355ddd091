#include "solve/calibration/template_sketch.hpp"

namespace ringscan {
namespace {

// The columns of a group of gains are its signal, that signal's means, and a constant.
constexpr int kColumnsPerGroup = 3, kFirstGroupColumn = 2;

}  // namespace

int64_t TemplateSketch::groups_per_detector(int64_t detectors, int64_t periods) {
  constexpr int64_t kMostGroups = 500;
  return std::min(std::max<int64_t>(kMostGroups / detectors, 1), periods);
}

int64_t TemplateSketch::columns(int64_t detectors, int64_t periods, int64_t additive) {
  return (periods > 0 ? kFirstGroupColumn : 0) +
         detectors * (kColumnsPerGroup * groups_per_detector(detectors, periods) + 2 * additive);
}

TemplateSketch::TemplateSketch(CalibrationModel& model)
    : model_(model),
      periods_(model.gain_count() / model.detectors),
      groups_per_detector_(groups_per_detector(model.detectors, periods_)),
      first_additive_(static_cast<int>(columns(model.detectors, periods_, 0))),
      first_probe_(static_cast<int>(first_additive_ + 2 * model.additive_count())),
      sketch_(model.map_maker.tables(), first_probe_, model.observed_pixels),
      gain_responses_(model.detectors),
      additive_responses_(model.additive_count() / model.detectors),
      gain_squares_(model.gain_count(), 0),
      additive_squares_(model.additive_count(), 0),
      unit_(model.additive_count(), 0),
      additive_values_(model.additive_list.size()) {
  if (model.gains) model.gains->clear_weights();
}

int64_t TemplateSketch::group_of(int64_t gain) const {
  return gain / periods_ * groups_per_detector_ + gain % periods_ * groups_per_detector_ / periods_;
}

void TemplateSketch::add(const FittedSegment& fitted) {
  std::vector<Columns> blocks;
  blocks.reserve(additive_values_.size() + 3);
  for (const AdditiveTemplate& entry : model_.additive_list)
    blocks.push_back(additive_columns(fitted, entry, additive_values_[blocks.size()]));
  model_.gains ? add_with_gains(fitted, std::move(blocks))
               : sketch_.add(fitted.view, fitted.weights, {0, std::ssize(fitted.weights)}, blocks);
}

Columns TemplateSketch::additive_columns(const FittedSegment& fitted, const AdditiveTemplate& entry,
                                         Array<double>& values) {
  const int64_t length = std::ssize(fitted.weights), count = entry.amplitudes.size() / model_.detectors;
  const int64_t first = entry.amplitudes.begin + fitted.segment.detector * count;
  const double weight = as_vector(fitted.weights).maxCoeff();
  values.resize(2 * count * length);
  const auto column = [&](int64_t number) { return std::span(values).subspan(number * length, length); };
  for (int64_t k = 0; k < count; ++k) {
    const std::span signal = column(k);
    std::ranges::fill(signal, 0);
    unit_[first + k] = 1;
    entry.model->add(fitted.number, std::span(unit_).subspan(entry.amplitudes.begin, entry.amplitudes.size()),
                     signal);
    unit_[first + k] = 0;
    model_.offsets.for_each_level(fitted.number, [&](Slab samples) {
      const auto varying =
          as_vector(signal, samples).array() - weighted_mean(fitted.weights, signal, samples);
      additive_squares_[first + k] += as_vector(fitted.weights, samples).dot(varying.square().matrix());
    });
    model_.offsets.find_means(fitted.number, fitted.weights, signal, column(count + k));
    model_.offsets.measure(fitted.number, weight, signal, response_of(entry, k));
  }
  return {static_cast<int>(first_additive_ + 2 * first), static_cast<int>(2 * count), values.data()};
}

// Where gains share a column, each also has a probe, which shows how much of a single gain the sky takes up.
void TemplateSketch::add_with_gains(const FittedSegment& fitted, std::vector<Columns> blocks) {
  const std::size_t length = fitted.sky.size();
  enum Column { orbital, orbital_means, sky, sky_means, constant, probe, kCount };
  gain_values_.resize(kCount * length);
  const auto column = [&](Column which) { return std::span(gain_values_).subspan(which * length, length); };
  std::ranges::fill(column(orbital), 0);
  model_.housekeeping.add_dipole_to(fitted.number, parts_of(SubtractedDipole::orbital), column(orbital));
  model_.offsets.find_means(fitted.number, fitted.weights, column(orbital), column(orbital_means));
  std::ranges::copy(fitted.sky, column(sky).begin());
  model_.offsets.find_means(fitted.number, fitted.weights, fitted.sky, column(sky_means));
  std::ranges::fill(column(constant), 1);
  std::ranges::transform(fitted.sky, column(sky_means), column(probe).begin(), std::minus());
  model_.offsets.measure(fitted.number, as_vector(fitted.weights).maxCoeff(), fitted.sky,
                         gain_responses_[fitted.segment.detector]);
  model_.gains->add_weights(fitted.number, fitted.weights);
  dipole_squares_ += as_vector(fitted.weights).dot(as_vector(model_.dipole.of(fitted.number)).cwiseAbs2());

  blocks.push_back({SketchedTemplates::kOrbitalColumn, 2, column(orbital).data()});
  const std::size_t for_all_gains = blocks.size();
  model_.gains->for_each_gain(fitted.number, [&](int64_t gain, Slab samples) {
    gain_squares_[gain] +=
        as_vector(fitted.weights, samples).dot(as_vector(column(probe), samples).cwiseAbs2());
    blocks.resize(for_all_gains);
    blocks.push_back({static_cast<int>(kFirstGroupColumn + kColumnsPerGroup * group_of(gain)),
                      kColumnsPerGroup, column(sky).data()});
    if (groups_per_detector_ < periods_)
      blocks.push_back({static_cast<int>(first_probe_ + gain), 1, column(probe).data()});
    sketch_.add(fitted.view, fitted.weights, samples, blocks);
  });
}

SketchedTemplates TemplateSketch::finish() && {
  const Comm& comm = model_.comm();
  for (auto* responses : {&gain_responses_, &additive_responses_}) combine_sums(comm, std::span(*responses));
  for (auto* squares : {&gain_squares_, &additive_squares_}) comm.combine(*squares);
  SketchedTemplates found{std::move(sketch_).finish()};

  for (int first = kFirstGroupColumn; first < first_additive_; first += kColumnsPerGroup) {
    found.of_gains.solved.push_back(first);
    found.of_gains.free.insert(found.of_gains.free.end(), {first + 1, first + 2});
  }
  for (int64_t i = 0; i < model_.gain_count(); ++i)
    found.gains.push_back({group_of(i), gain_squares_[i], gain_responses_[i / periods_].variance_factor()});
  TemplateResponse& sum = found.gain_response;
  for (const TemplateResponse& each : gain_responses_)
    sum = {sum.sketched + each.sketched, sum.kept + each.kept, sum.variance + each.variance};
  if (model_.gains)
    found.dipole_share_seen = comm.sum(as_vector(model_.gains->weights()).sum()) / comm.sum(dipole_squares_);

  // A signal varies if the offsets leave more than this share of its weight.
  constexpr double kLeastShare = 2e-7;
  for (const AdditiveTemplate& entry : model_.additive_list) {
    const auto count = static_cast<int>(entry.amplitudes.size() / model_.detectors);
    for (auto first = static_cast<int>(entry.amplitudes.begin); first < entry.amplitudes.end;
         first += count) {
      std::vector<int>& varying = found.varying.emplace_back();
      for (int k = 0; k < count; ++k) {
        found.of_additive.solved.push_back(first_additive_ + 2 * first + k);
        found.of_additive.free.push_back(first_additive_ + 2 * first + count + k);
        found.additive_factors.push_back(response_of(entry, k).curvature_factor());
        if (additive_squares_[first + k] > kLeastShare * model_.additive.weights()[first + k])
          varying.push_back(first + k);
      }
    }
  }
  return found;
}

}  // namespace ringscan
