#pragma once

#include "solve/calibration/options.hpp"
#include "solve/calibration/shared_template.hpp"

namespace ringscan {

/// For each detector, the harmonics of the spin or of the plate, constant over the mission.
class PickupTemplates final : public SharedTemplate {
 public:
  PickupTemplates(const Timeline& timeline, Housekeeping& housekeeping, int64_t detectors,
                  const CalibrationOptions& options)
      : timeline_(timeline),
        housekeeping_(housekeeping),
        detectors_(detectors),
        rotors_(options.rotors),
        per_rotor_(int64_t{2} * options.harmonics) {}

  int64_t size() const override { return detectors_ * per_detector(); }
  void reset() override { values_.assign(size(), 0); }
  void correct(std::size_t segment, std::span<double> values) override;
  void add(std::size_t segment, std::span<const double> amplitudes, std::span<const double> sky,
           std::span<double> values) override;
  void project(const FittedSegment& fitted, std::span<double> gradient) override {
    project(fitted.number, fitted.residual, gradient);
  }
  void move(std::span<const double> step) override {
    std::ranges::transform(values_, step, values_.begin(), std::plus());
  }

  int64_t per_detector() const { return std::ssize(rotors_) * per_rotor_; }
  /// Shape (detectors, rotors, harmonics, cosine and sine).
  const std::vector<double>& values() const { return values_; }
  void project(std::size_t segment, std::span<const double> series, std::span<double> sums);

  /// For each detector the sketch has its harmonics, and then their means.
  int columns() const { return static_cast<int>(2 * size()); }
  SketchPlaces places(int first_column) const;
  void start_sketch();
  /// A segment's columns, valid until the next call.
  Columns sketch(const FittedSegment& fitted, OffsetModel& offsets, int first_column);
  /// Sums the sketched segments over the ranks. Collective.
  void finish_sketch(const Comm& comm);
  /// Whether an amplitude's template is more than the offsets take up. A harmonic that is aliased to zero
  /// frequency is not, nor is a sine at the Nyquist frequency.
  bool varies(int64_t amplitude) const;
  /// For each rotor and harmonic.
  const std::vector<TemplateResponse>& responses() const { return responses_; }

 private:
  const Timeline& timeline_;
  Housekeeping& housekeeping_;
  int64_t detectors_;
  std::vector<Rotor> rotors_;
  int64_t per_rotor_;
  std::vector<double> values_, negated_;
  std::vector<TemplateResponse> responses_;
  /// The weighted squares of each template less its offsets, and the weight of each detector's samples.
  std::vector<double> varying_squares_, detector_weights_;
  Array<double> columns_, levels_;
};

}  // namespace ringscan
