#pragma once

#include <map>

#include "mapping/offsets/normal_system.hpp"
#include "mapping/templates/harmonic_basis.hpp"
#include "mapping/templates/template.hpp"

namespace ringscan {

/// The optimal method's template: each segment's harmonics of the correlated noise, with its spectrum as
/// their prior. The map that is left is then that of generalised least squares.
class NoiseHarmonics final : public Template {
 public:
  /// `offsets` gives the weights and the connected groups.
  NoiseHarmonics(const Samples& samples, const NormalSystem& offsets);

  const Array<double>& weights() const override { return weights_; }
  const Array<double>& prior_diagonal() const override { return precisions_; }
  bool is_orthogonal() const override { return true; }
  void add(std::size_t segment, std::span<const double> amplitudes, Series series) override;
  void project(std::size_t segment, Series series, std::span<double> amplitudes) override;
  void add_prior(std::span<const double> amplitudes, std::span<double> result) const override;
  void remove_null_space(std::span<double> amplitudes) const override;

  /// The amplitudes for each sample, in a ring of this length or more.
  static double share_of_samples(const NoiseSpectrum& noise, double sample_time_s, int length);

 private:
  struct Piece {
    HarmonicBasis* basis;
    Slab amplitudes;
    int32_t group;  ///< Of its offset, in the null space.
  };

  const NormalSystem& offsets_;
  std::map<std::pair<int64_t, bool>, HarmonicBasis> bases_;
  std::vector<Piece> pieces_;  ///< One for each segment.
  Array<double> weights_, precisions_, projected_;
};

}  // namespace ringscan
