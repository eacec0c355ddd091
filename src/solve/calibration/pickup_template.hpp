#pragma once

#include "solve/calibration/additive_template.hpp"
#include "solve/calibration/options.hpp"

namespace ringscan {

/// For each detector, harmonics of the spin's or the plate's angle that are constant over the mission. The
/// amplitudes have the shape (detectors, rotors, harmonics, cosine and sine).
class PickupTemplate final : public AdditiveTemplate {
 public:
  /// `detector_weights` are the sums of each detector's sample weights. The timeline and the housekeeping
  /// must outlive the template.
  PickupTemplate(const Timeline& timeline, Housekeeping& housekeeping, const CalibrationOptions& options,
                 std::span<const double> detector_weights);

  /// A harmonic has half of its detector's weight, which is exact where the samples cover all angles evenly.
  const Array<double>& weights() const override { return weights_; }
  void add(std::size_t segment, std::span<const double> amplitudes, Series series) override;
  void project(std::size_t segment, Series series, std::span<double> amplitudes) override;
  int64_t per_signal() const override { return 2; }
  void write_columns(std::size_t segment, Slab own, Eigen::Ref<DenseMatrix> columns) override;
  bool repeats_columns(std::size_t segment) override;

 private:
  /// A rotor's phases in the latest segment. A source may have to read or compute them at every call.
  struct KeptPhases {
    Rotor rotor;
    std::optional<std::size_t> segment{};
    Array<double> cosine{}, sine{};
    /// Whether these are the phases of the columns that were written last.
    bool are_written = false;
  };

  RotorPhases phases_of(std::size_t segment, KeptPhases& kept);
  /// The series itself if it holds doubles, or else a copy that does.
  std::span<double> in_double(Series series);
  int64_t first_amplitude(std::size_t segment) const {
    return timeline_.segments[segment].detector * std::ssize(rotors_) * per_rotor_;
  }

  const Timeline& timeline_;
  Housekeeping& housekeeping_;
  std::vector<KeptPhases> rotors_;
  int64_t per_rotor_;
  Array<double> weights_, widened_;
};

}  // namespace ringscan
