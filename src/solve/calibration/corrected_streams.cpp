#include "solve/calibration/corrected_streams.hpp"

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

RINGSCAN_DISPATCHED void scale_and_add(double factor, double sign, const double* added,
                                       std::span<double> values) {
  for (std::size_t i = 0; i < values.size(); ++i) values[i] = factor * values[i] + sign * added[i];
}

}  // namespace

void CorrectedStreams::follow(SampleSource& source) {
  source_ = &source;
  replay_ = nullptr;
  release_values();
}

void CorrectedStreams::repeat(Replay replay, SampleSource* placements) {
  replay_ = std::move(replay);
  placements_ = placements;
  keeps_values_ = !model_.has_cells && model_.map_maker.layout() != CrossingLayout::streamed;
  if (keeps_values_) model_.comm().together([&] { kept_values_.reserve(timeline().sample_count()); });
}

void CorrectedStreams::release_values() {
  keeps_values_ = false;
  release(kept_values_);
}

void CorrectedStreams::start_pass() {
  if (replay_ && (!keeps_values_ || source_ == nullptr)) source_ = &replay_();
}

void CorrectedStreams::place(std::size_t segment, Placement& placement) {
  placement.white.of_sample.clear();
  raw_placements().place(segment, placement);
  if (model_.gains) model_.gains->divide(segment, model_.gains_in_weights, placement.white);
}

Values CorrectedStreams::read(std::size_t segment) {
  const Slab own = timeline().samples_of(segment);
  Values recorded;
  if (std::ssize(kept_values_) >= own.end) {
    values_.assign(kept_values_.begin() + own.begin, kept_values_.begin() + own.end);
  } else {
    recorded = source_->values(segment);
    std::visit([&](const auto& streams) { values_.assign(streams.first.begin(), streams.first.end()); },
               recorded);
    // A gain multiplies the dipole too, so what the source has subtracted comes back first. That needs full
    // precision, because raw streams may be a million times fainter than the dipole.
    if (model_.gains && model_.options.subtracted == SubtractedDipole::dipole) {
      scale_and_add(1, 1, model_.dipole.exact(segment).data(), values_);
    } else if (model_.gains) {
      model_.housekeeping.add_dipole_to(segment, parts_of(model_.options.subtracted), values_);
    }
    if (keeps_values_) {
      kept_values_.resize(own.end);
      std::ranges::copy(values_, kept_values_.begin() + own.begin);
      if (model_.gains) model_.dipole.keep(segment);
    }
  }
  if (corrections.levels.of_baseline.empty()) return recorded;
  const double gain = corrections.first_gains[timeline().segments[segment].detector];
  timeline().for_each_baseline(segment, [&](int64_t baseline, Slab samples) {
    const double level = gain * corrections.levels.of_baseline[baseline];
    for (int64_t i = samples.begin; i < samples.end; ++i) values_[i] -= level;
  });
  return recorded;
}

std::span<double> CorrectedStreams::first_corrected(std::size_t segment, Values& recorded) {
  recorded = read(segment);
  if (model_.gains)
    scale_and_add(1 / corrections.first_gains[timeline().segments[segment].detector], -1,
                  model_.dipole.exact(segment).data(), values_);
  return values_;
}

std::span<double> CorrectedStreams::series(std::size_t segment) {
  read(segment);
  model_.additive.add(segment, corrections.cancelling, std::span(values_));
  if (!model_.gains) return values_;
  const std::span dipole = model_.dipole.of(segment);
  model_.gains->for_each_gain(segment, [&](int64_t gain, Slab samples) {
    scale_and_add(1 / corrections.gains[gain], -1, &dipole[samples.begin],
                  std::span(values_).subspan(samples.begin, samples.size()));
  });
  return values_;
}

CellStream CorrectedStreams::in_cells() const {
  const auto shares = [this](const GainStretch& stretch) {
    const double gain = model_.gains ? corrections.gains[stretch.gain] : 1;
    const double ratio = corrections.first_gains[stretch.detector] / gain;
    return CellShares{.streams = {ratio}, .dipole = ratio - 1, .additive = 1 / gain};
  };
  return {model_, shares, &sums, corrections.cancelling};
}

bool CorrectedStreams::bin_from_sums(Destriping& work) {
  const bool has_sums = model_.has_cells && sums.generation != 0;
  if (has_sums) in_cells().bin(work);
  return has_sums;
}

}  // namespace ringscan
