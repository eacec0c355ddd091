#include "solve/calibration/mode_probe.hpp"

#include <list>

namespace ringscan {
namespace {

// The variance of r' n, for a weighted residual r and the correlated noise n that the offsets do not model.
class StripeVariance {
 public:
  explicit StripeVariance(CalibrationModel& model) : model_(model) {}

  // This must take the segments that stand for all, in their order.
  void add(std::size_t number, std::span<const double> weights, std::span<const double> residual) {
    OffsetModel& offsets = model_.offsets;
    const Segment& segment = model_.timeline.segments[number];
    const double weight = as_vector(weights).maxCoeff();
    if (weight == 0 || (offsets.fits_harmonics() && segment.common.is_white())) return;
    measured_squares_ += as_vector(residual).squaredNorm() / weight;

    const DenseVector rest = as_vector(residual) - as_vector(offsets.baseline_means(number, residual));
    if (!offsets.fits_harmonics())
      variance_ += offsets.correlated_variance(number, segment.noise, as_span(rest)) / weight;
    if (segment.common.is_white()) return;
    if (model_.timeline.segments[sharer_].index != segment.index || shared_.size() != rest.size())
      finish_common_mode();
    if (sigmas_.empty()) shared_.setZero(rest.size());
    sharer_ = number;
    shared_ += rest;
    sigmas_.push_back(1 / std::sqrt(weight));
  }

  // The result is in units of the white variance for a weight of 1. `squares` are the residual's weighted
  // squares in all of this rank's segments. All ranks must call this together.
  double total(double squares) {
    finish_common_mode();
    std::array sums{variance_, squares, measured_squares_};
    model_.comm().combine(sums);
    return sums[2] > 0 ? sums[0] * sums[1] / sums[2] : 0;
  }

 private:
  void finish_common_mode() {
    if (sigmas_.empty()) return;
    const NoiseSpectrum& common = model_.timeline.segments[sharer_].common;
    variance_ += std::pow(as_vector(sigmas_).mean(), 2) *
                 model_.offsets.correlated_variance(sharer_, common, as_span(shared_));
    sigmas_.clear();
  }

  CalibrationModel& model_;
  double measured_squares_ = 0, variance_ = 0;
  // Of the segments that share the common mode under way, these are the latest, the sum of their residuals,
  // and their noise levels.
  std::size_t sharer_ = 0;
  DenseVector shared_;
  std::vector<double> sigmas_;
};

// The signal of one combination of a fit's amplitudes, as streams for the map-maker.
class ModeProbe final : public RepeatedStreams {
 public:
  ModeProbe(CalibrationModel& model, const ProbedFit& probed) : fit(probed), model_(model) {}

  // Takes the curvature's next mode, and returns false if no other is worth measuring.
  bool start_next_mode() {
    constexpr double kRoughTolerance = 1e-5;
    mode_ = fit.curvature.loosest_mode();
    if (model_.comm().any(mode_.size() == 0)) return false;
    model_.comm().broadcast_bytes(mode_.data(), as_span(mode_).size_bytes());
    if (sky_.slots.empty()) {
      sky_.slots = model_.residuals.copy_slot_sky(fit.mapped);
      if (model_.has_cells) sky_ = seen_sky(model_, std::move(sky_.slots));
    }
    work.equations.enough = kRoughTolerance;
    image_.setZero(mode_.size());
    squares_ = 0;
    stripes_.emplace(model_);
    return true;
  }

  const Timeline& timeline() const override { return model_.timeline; }
  void place(std::size_t segment, Placement& placement) override {
    fit.mapped.streams.place(segment, placement);
  }
  void start_pass() override {}
  std::span<double> series(std::size_t segment) override {
    const std::span dipole = model_.dipole.of(segment);
    signal_.resize(dipole.size());
    scan_slots(model_.map_maker.tables().crossings_of(*this, segment), timeline().stokes(), sky_.slots.data(),
               signal_);
    std::ranges::transform(signal_, dipole, signal_.begin(), std::plus());
    model_.gains->linearise_about(signal_);
    values_.assign(signal_.size(), 0);
    model_.templates.add(segment, as_span(mode_), std::span(values_));
    return values_;
  }

  bool bin_from_sums(Destriping& binned) override {
    if (model_.has_cells) in_cells().bin(binned);
    return model_.has_cells;
  }

  // Takes in what the map-maker has left of the latest series.
  void add_residual(const FittedSegment& fitted) {
    squares_ +=
        sums_of_pair(fitted.weights, fitted.residual, fitted.residual, {0, std::ssize(fitted.weights)}).xx;
    std::ranges::transform(fitted.residual, fitted.weights, fitted.residual.begin(), std::multiplies());
    if (!model_.has_cells) model_.templates.project(fitted.number, fitted.residual, as_span(image_));
    if (model_.offsets.stands_for_all(fitted.number))
      stripes_->add(fitted.number, fitted.weights, fitted.residual);
  }

  void finish_mode() {
    if (model_.has_cells) {
      const Projections found =
          in_cells().project(seen_sky(model_, model_.residuals.copy_slot_sky({*this, work})), work.baselines);
      image_ = found.gradient;
      squares_ = found.squares;
    }
    model_.comm().combine(as_span(image_));
    fit.curvature.replace(mode_, image_, stripes_->total(squares_));
  }

  const ProbedFit& fit;
  Destriping work;

 private:
  CellStream in_cells() const {
    const auto shares = [this](const GainStretch& stretch) {
      return CellShares{.dipole = mode_[stretch.gain], .additive = 1, .sky = mode_[stretch.gain]};
    };
    return {model_, shares, nullptr, as_span(mode_).subspan(model_.gain_count()), &sky_};
  }

  CalibrationModel& model_;
  DenseVector mode_, image_;
  std::optional<StripeVariance> stripes_;
  double squares_ = 0;
  SeenSky sky_;
  Array<double> signal_, values_;
};

}  // namespace

void measure_loose_modes(CalibrationModel& model, std::span<const ProbedFit> fits) {
  constexpr int kMostModes = 3;
  std::list<ModeProbe> probes;
  for (const ProbedFit& fit : fits) probes.emplace_back(model, fit);
  const auto members = [&] {
    std::vector<MappedStreams> all;
    for (ModeProbe& probe : probes) all.push_back({probe, probe.work});
    return all;
  };
  for (int k = 0; k < kMostModes; ++k) {
    probes.remove_if([](ModeProbe& probe) { return !probe.start_next_mode(); });
    const std::vector<std::exception_ptr> failures = model.residuals.fit_each(members());
    auto failure = failures.begin();
    probes.remove_if([&](const ModeProbe& probe) { return (probe.fit.failure = *failure++) != nullptr; });
    const auto visit = [&](std::size_t member, const FittedSegment& fitted) {
      std::next(probes.begin(), static_cast<std::ptrdiff_t>(member))->add_residual(fitted);
    };
    model.residuals.for_each(members(), visit, [&](std::size_t segment) {
      return !model.has_cells || model.offsets.stands_for_all(segment);
    });
    for (ModeProbe& probe : probes) probe.finish_mode();
  }
}

}  // namespace ringscan
