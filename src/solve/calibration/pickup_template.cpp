#include "solve/calibration/pickup_template.hpp"

namespace ringscan {

PickupTemplate::PickupTemplate(const Timeline& timeline, Housekeeping& housekeeping,
                               const CalibrationOptions& options, std::span<const double> detector_weights)
    : timeline_(timeline), housekeeping_(housekeeping), per_rotor_(int64_t{2} * options.harmonics) {
  for (const Rotor rotor : options.rotors) rotors_.push_back({rotor});
  for (const double weight : detector_weights)
    weights_.insert(weights_.end(), rotors_.size() * per_rotor_, weight / 2);
}

RotorPhases PickupTemplate::phases_of(std::size_t segment, KeptPhases& kept) {
  if (kept.segment != segment) {
    const auto [cosine, sine] = housekeeping_.phases(segment, kept.rotor);
    kept.cosine.assign(cosine.begin(), cosine.end());
    kept.sine.assign(sine.begin(), sine.end());
    kept.segment = segment;
  }
  return {kept.cosine, kept.sine};
}

std::span<double> PickupTemplate::in_double(Series series) {
  const auto* floats = std::get_if<std::span<float>>(&series);
  if (floats == nullptr) return std::get<std::span<double>>(series);
  widened_.assign(floats->begin(), floats->end());
  return widened_;
}

void PickupTemplate::add(std::size_t segment, std::span<const double> amplitudes, Series series) {
  const std::span values = in_double(series);
  amplitudes = amplitudes.subspan(first_amplitude(segment));
  for (KeptPhases& rotor : rotors_) {
    // The sketch asks for one harmonic at a time, so those above the last that is wanted are skipped.
    int64_t count = per_rotor_;
    while (count > 0 && amplitudes[count - 2] == 0 && amplitudes[count - 1] == 0) count -= 2;
    if (count > 0) add_harmonics(phases_of(segment, rotor), amplitudes.first(count), values);
    amplitudes = amplitudes.subspan(per_rotor_);
  }
  if (const auto* floats = std::get_if<std::span<float>>(&series)) std::ranges::copy(values, floats->begin());
}

void PickupTemplate::project(std::size_t segment, Series series, std::span<double> amplitudes) {
  const std::span values = in_double(series);
  amplitudes = amplitudes.subspan(first_amplitude(segment));
  for (KeptPhases& rotor : rotors_) {
    project_harmonics(phases_of(segment, rotor), values, amplitudes.first(per_rotor_));
    amplitudes = amplitudes.subspan(per_rotor_);
  }
}

}  // namespace ringscan
