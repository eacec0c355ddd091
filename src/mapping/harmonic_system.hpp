#pragma once

#include <array>
#include <map>

#include "mapping/harmonic_basis.hpp"
#include "mapping/normal_system.hpp"

namespace ringscan {

/// The normal equations of the optimal method. The unknowns a are each segment's harmonics T of the
/// correlated noise, whose spectrum gives them the prior precision L:
///
///     (T' w Z T + L) a = T' w Z y,      Z y = y less the sky that y's own map has there.
///
/// The map of y - T a is then that of generalised least squares. Flagged and masked samples have w = 0.
/// The work is done on the samples, so no rank holds the unknowns of another.
class HarmonicSystem final : public LinearSystem {
 public:
  /// `offsets` gives the crossings and the connected groups; `binner` is that of its table. Collective.
  HarmonicSystem(const Samples& samples, const NormalSystem& offsets, Binner& binner);

  const Comm& comm() const override { return offsets_.comm(); }
  int64_t size() const override { return size_; }
  const Array<double>& diagonal() const override { return diagonal_; }
  void apply(std::span<const double> vector, std::span<double> result) const override;
  double rough_error() const override { return rough_error_; }
  /// With FFTs in single precision.
  void apply_roughly(std::span<const double> vector, std::span<double> result) const override;
  void remove_null_space(std::span<double> vector) const override;

  /// Room for every sample of this rank. `apply` overwrites it.
  std::span<double> stream() const { return stream_; }
  /// T' w Z y of `stream()`, given its weighted sums in the crossing pixels. Collective.
  void project(const Array<double>& pixel_sums, std::span<double> result) const;
  /// One segment of T a, valid until the next call of anything.
  std::span<const double> noise(std::size_t segment, std::span<const double> vector) const;

 private:
  struct Piece {
    HarmonicBasis* basis;
    const std::vector<double>* precisions;
    double weight;  ///< The white level that its spectrum is relative to.
    Slab unknowns;
  };

  void add_piece(std::size_t segment);
  template <class Real>
  void multiply(std::span<const double> vector, std::span<double> result) const;
  void fetch_sky(const Array<double>& pixel_sums) const;
  /// T' w (y - sky) of one segment, with y from `stream_` or else zero.
  template <class Real>
  void analyse_residual(std::size_t segment, bool with_stream, std::span<double> result) const;
  template <int Stokes, class Real>
  void write_residual(std::size_t segment, bool with_stream, std::span<Real> residual) const;

  const Samples& samples_;
  const NormalSystem& offsets_;
  const Crossings& crossings_;
  Binner& binner_;
  std::map<std::pair<int64_t, bool>, HarmonicBasis> bases_;
  std::map<std::array<double, 7>, std::vector<double>> precisions_;
  std::vector<Piece> pieces_;  ///< One for each segment.
  Array<double> diagonal_;
  int64_t size_ = 0;
  double rough_error_ = 0;
  mutable Array<double> stream_;
  mutable Array<double> pixel_sums_;
  mutable Array<double> outgoing_sky_;
  mutable Array<double> slot_sky_;  ///< Shape (slots + 1, stokes).
};

}  // namespace ringscan
