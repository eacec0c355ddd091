#include "solve/calibration/pickup_template.hpp"

#include <cstring>

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

// Writes the cosine and the sine of each harmonic side by side, in one row for each sample.
RINGSCAN_DISPATCHED void write_harmonics(RotorPhases phases, int64_t count, int64_t stride, double* rows) {
  constexpr int64_t kBlock = 32;
  for (int64_t first = 0; first < std::ssize(phases.cosine); first += kBlock) {
    const int64_t samples = std::min(kBlock, std::ssize(phases.cosine) - first);
    std::array<double, 2 * kBlock> step{}, power;
    for (int64_t i = 0; i < samples; ++i) {
      step[2 * i] = phases.cosine[first + i];
      step[2 * i + 1] = phases.sine[first + i];
    }
    power = step;
    for (int64_t k = 0; k < count; k += 2) {
      for (int64_t i = 0; i < samples; ++i)
        std::memcpy(rows + (first + i) * stride + k, &power[2 * i], 2 * sizeof(double));
      for (int64_t i = 0; i < 2 * kBlock; i += 2) {
        const double cosine = power[i], sine = power[i + 1];
        power[i] = cosine * step[i] - sine * step[i + 1];
        power[i + 1] = sine * step[i] + cosine * step[i + 1];
      }
    }
  }
}

bool have_same_bits(std::span<const double> values, std::span<const double> others) {
  return values.size() == others.size() &&
         std::memcmp(values.data(), others.data(), values.size_bytes()) == 0;
}

}  // namespace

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
    if (!have_same_bits(cosine, kept.cosine) || !have_same_bits(sine, kept.sine)) {
      kept.cosine.assign(cosine.begin(), cosine.end());
      kept.sine.assign(sine.begin(), sine.end());
      kept.are_written = false;
    }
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
    const std::span own = amplitudes.first(per_rotor_);
    if (!as_vector(own).isZero(0)) add_harmonics(phases_of(segment, rotor), own, values);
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

void PickupTemplate::write_columns(std::size_t segment, Slab /*own*/, Eigen::Ref<DenseMatrix> columns) {
  for (double* first = columns.data(); KeptPhases & rotor : rotors_) {
    write_harmonics(phases_of(segment, rotor), per_rotor_, columns.outerStride(), first);
    rotor.are_written = true;
    first += per_rotor_;
  }
}

bool PickupTemplate::repeats_columns(std::size_t segment) {
  for (KeptPhases& rotor : rotors_) phases_of(segment, rotor);
  return std::ranges::all_of(rotors_, &KeptPhases::are_written);
}

}  // namespace ringscan
