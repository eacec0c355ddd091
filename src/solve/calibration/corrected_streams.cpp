#include "solve/calibration/corrected_streams.hpp"

namespace ringscan {

void CorrectedStreams::follow(SampleSource& source) {
  source_ = &source;
  replay_ = nullptr;
  release_values();
}

void CorrectedStreams::repeat(Replay replay) {
  replay_ = std::move(replay);
  if (model_.map_maker.layout() == CrossingLayout::streamed) return;
  source_ = &replay_();
  model_.comm().together([&] {
    kept_values_.resize(timeline().sample_count());
    for (std::size_t k = 0; k < timeline().segments.size(); ++k) {
      read(k);
      std::ranges::copy(values_, kept_values_.begin() + timeline().samples_of(k).begin);
      if (model_.gains) model_.dipole.keep(k);
    }
  });
  keeps_values_ = true;
}

void CorrectedStreams::release_values() {
  keeps_values_ = false;
  release(kept_values_);
}

SampleSource& CorrectedStreams::start_raw_pass() {
  if (replay_ && !keeps_values_) source_ = &replay_();
  return *source_;
}

void CorrectedStreams::place(std::size_t segment, Placement& placement) {
  placement.white.of_sample.clear();
  source_->place(segment, placement);
  if (model_.gains) model_.gains->divide(segment, model_.gains_in_weights, placement.white);
}

// A gain multiplies the dipole too, so what the source has subtracted comes back first. That needs full
// precision, because raw streams may be a million times fainter than the dipole.
void CorrectedStreams::read(std::size_t segment) {
  std::visit([&](const auto& streams) { values_.assign(streams.first.begin(), streams.first.end()); },
             source_->values(segment));
  if (!model_.gains) return;
  if (model_.options.subtracted == SubtractedDipole::dipole) {
    std::ranges::transform(values_, model_.dipole.exact(segment), values_.begin(), std::plus());
  } else {
    model_.housekeeping.add_dipole_to(segment, parts_of(model_.options.subtracted), values_);
  }
}

std::span<double> CorrectedStreams::series(std::size_t segment) {
  const Slab own = timeline().samples_of(segment);
  keeps_values_ ? values_.assign(kept_values_.begin() + own.begin, kept_values_.begin() + own.end)
                : read(segment);
  if (!corrections.levels.of_baseline.empty()) {
    const double gain = corrections.first_gains[timeline().segments[segment].detector];
    timeline().for_each_baseline(segment, [&](int64_t baseline, Slab samples) {
      const double level = gain * corrections.levels.of_baseline[baseline];
      for (int64_t i = samples.begin; i < samples.end; ++i) values_[i] -= level;
    });
  }
  model_.additive.add(segment, corrections.cancelling, std::span(values_));
  if (model_.gains) {
    model_.gains->divide(segment, corrections.gains, values_);
    std::ranges::transform(values_, model_.dipole.of(segment), values_.begin(), std::minus());
  }
  return values_;
}

}  // namespace ringscan
