#include "solve/calibration/corrected_streams.hpp"

namespace ringscan {

void CorrectedStreams::follow(SampleSource& source) {
  source_ = &source;
  replay_ = nullptr;
  holds_ = false;
}

void CorrectedStreams::place(std::size_t segment, Placement& placement) {
  placement.white.of_sample.clear();
  source_->place(segment, placement);
  if (gains_ != nullptr) gains_->weigh(segment, placement.white);
}

void CorrectedStreams::start_pass() {
  if (replay_ == nullptr) return;
  source_ = &(*replay_)();
  holds_ = false;
}

std::span<const double> CorrectedStreams::find_dipole(std::size_t segment) {
  if (!options_.calibrates()) return {};
  const Slab own = timeline_.samples_of(segment);
  if (holds_) {
    dipole_.assign(held_dipole_.begin() + own.begin, held_dipole_.begin() + own.end);
  } else {
    dipole_.assign(own.size(), 0);
    housekeeping_.add_dipole_to(segment, parts_of(Subtracted::dipole), dipole_);
  }
  return dipole_;
}

void CorrectedStreams::hold(const Comm& comm, SampleSource& source) {
  follow(source);
  comm.together([&] {
    held_values_.resize(timeline_.sample_count());
    held_dipole_.resize(options_.calibrates() ? timeline_.sample_count() : 0);
    for (std::size_t k = 0; k < timeline_.segments.size(); ++k) {
      read(k);
      const int64_t first = timeline_.samples_of(k).begin;
      std::ranges::copy(values_, &held_values_[first]);
      if (options_.calibrates()) std::ranges::copy(dipole_, &held_dipole_[first]);
    }
  });
  holds_ = true;
}

// A gain multiplies the dipole too, so what the source has subtracted comes back first.
void CorrectedStreams::read(std::size_t segment) {
  std::visit([&](const auto& streams) { values_.assign(streams.first.begin(), streams.first.end()); },
             source_->values(segment));
  if (!options_.calibrates()) return;
  find_dipole(segment);
  if (options_.subtracted == Subtracted::dipole) {
    std::ranges::transform(values_, dipole_, values_.begin(), std::plus());
  } else {
    housekeeping_.add_dipole_to(segment, parts_of(options_.subtracted), values_);
  }
}

std::span<double> CorrectedStreams::series(std::size_t segment) {
  if (holds_) {
    const Slab own = timeline_.samples_of(segment);
    values_.assign(held_values_.begin() + own.begin, held_values_.begin() + own.end);
    find_dipole(segment);
  } else {
    read(segment);
  }
  if (!levels.of_baseline.empty()) {
    timeline_.for_each_baseline(segment, [&](int64_t baseline, Slab samples) {
      const double level = first_gain(segment) * levels.of_baseline[baseline];
      for (int64_t i = samples.begin; i < samples.end; ++i) values_[i] -= level;
    });
  }
  for (SharedTemplate* each : templates_) each->correct(segment, values_);
  for (std::size_t i = 0; i < dipole_.size(); ++i) values_[i] -= dipole_[i];
  return values_;
}

}  // namespace ringscan
