#include "solve/calibration/pickup_templates.hpp"

#include <numeric>

namespace ringscan {

void PickupTemplates::correct(std::size_t segment, std::span<double> values) {
  negated_.resize(values_.size());
  const int64_t first = timeline_.segments[segment].detector * per_detector();
  for (int64_t k = first; k < first + per_detector(); ++k) negated_[k] = -values_[k];
  add(segment, negated_, {}, values);
}

void PickupTemplates::add(std::size_t segment, std::span<const double> amplitudes,
                          std::span<const double> /*sky*/, std::span<double> values) {
  amplitudes = amplitudes.subspan(timeline_.segments[segment].detector * per_detector());
  for (const Rotor rotor : rotors_) {
    add_harmonics(housekeeping_.phases(segment, rotor), amplitudes.first(per_rotor_), values);
    amplitudes = amplitudes.subspan(per_rotor_);
  }
}

void PickupTemplates::project(std::size_t segment, std::span<const double> series, std::span<double> sums) {
  sums = sums.subspan(timeline_.segments[segment].detector * per_detector());
  for (const Rotor rotor : rotors_) {
    project_harmonics(housekeeping_.phases(segment, rotor), series, sums.first(per_rotor_));
    sums = sums.subspan(per_rotor_);
  }
}

SketchPlaces PickupTemplates::places(int first_column) const {
  SketchPlaces places;
  for (int k = 0; k < columns(); ++k)
    (k / per_detector() % 2 == 0 ? places.solved : places.free).push_back(first_column + k);
  return places;
}

void PickupTemplates::start_sketch() {
  responses_.assign(per_detector() / 2, {});
  varying_squares_.assign(size(), 0);
  detector_weights_.assign(detectors_, 0);
}

void PickupTemplates::finish_sketch(const Comm& comm) {
  combine_responses(comm, responses_);
  comm.combine(varying_squares_);
  comm.combine(detector_weights_);
}

bool PickupTemplates::varies(int64_t amplitude) const {
  constexpr double kLeastShare = 1e-7;
  return varying_squares_[amplitude] > kLeastShare * detector_weights_[amplitude / per_detector()];
}

Columns PickupTemplates::sketch(const FittedSegment& fitted, OffsetModel& offsets, int first_column) {
  const int64_t length = std::ssize(fitted.weights);
  columns_.resize(2 * per_detector() * length);
  const auto column = [&](int64_t number) { return std::span(columns_).subspan(number * length, length); };
  int64_t next = 0;
  for (const Rotor rotor : rotors_) {
    const auto [cosine, sine] = housekeeping_.phases(fitted.number, rotor);
    std::ranges::copy(cosine, column(next).begin());
    std::ranges::copy(sine, column(next + 1).begin());
    for (int64_t k = next + 2; k < next + per_rotor_; k += 2) {
      const std::span real = column(k - 2), imaginary = column(k - 1), next_real = column(k),
                      next_imaginary = column(k + 1);
      for (int64_t i = 0; i < length; ++i) next_real[i] = real[i] * cosine[i] - imaginary[i] * sine[i];
      for (int64_t i = 0; i < length; ++i) next_imaginary[i] = imaginary[i] * cosine[i] + real[i] * sine[i];
    }
    next += per_rotor_;
  }
  const double weight = std::ranges::max(fitted.weights);
  detector_weights_[fitted.segment.detector] += std::reduce(fitted.weights.begin(), fitted.weights.end());
  levels_.resize(length);
  for (int64_t k = 0; k < per_detector(); ++k) {
    const std::span harmonic = column(k);
    offsets.find_levels(fitted.number, fitted.weights, harmonic, levels_);
    double squares = 0;
    for (int64_t i = 0; i < length; ++i) squares += fitted.weights[i] * std::pow(harmonic[i] - levels_[i], 2);
    varying_squares_[fitted.segment.detector * per_detector() + k] += squares;
    offsets.find_means(fitted.number, fitted.weights, column(k), column(per_detector() + k));
    offsets.measure(fitted.number, weight, column(k), responses_[k / 2]);
  }
  const auto count = static_cast<int>(2 * per_detector());
  return {first_column + fitted.segment.detector * count, count, columns_.data()};
}

}  // namespace ringscan
