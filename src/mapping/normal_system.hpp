#pragma once

#include <optional>

#include "mapping/crossings.hpp"
#include "mapping/noise_prior.hpp"
#include "mapping/null_space.hpp"

namespace ringscan {

/// The matrix C of the normal equations, as an operator: the terms of the crossings, plus the noise prior
/// of the optimal method. Its rows lie with the baselines' samples.
class NormalSystem {
 public:
  /// Collective.
  NormalSystem(const Comm& comm, const Samples& samples, std::vector<Crossings> terms, bool with_prior);

  const Comm& comm() const { return comm_; }
  int64_t size() const { return rows_.back().end; }
  const std::vector<Slab>& rows() const { return rows_; }
  Slab my_rows() const { return rows_[comm_.rank()]; }

  const std::vector<Crossings>& terms() const { return terms_; }
  const NullSpace& null_space() const { return *null_space_; }
  const NoisePrior* prior() const { return prior_ ? &*prior_ : nullptr; }

  /// diag(H' g), for this rank's rows.
  const Array<double>& own_weights() const { return own_weights_; }
  /// The crossings' diagonal for this rank's rows, kept positive for use as a preconditioner.
  const Array<double>& diagonal() const { return diagonal_; }

  /// C a, from and for this rank's rows, without a matrix. Collective.
  void apply(std::span<const double> amplitudes, std::span<double> result) const;

  /// Every rank's rows of a vector. The result lasts until the next call of this or `apply`. Collective.
  std::span<const double> gather(std::span<const double> mine) const;
  /// This rank's rows of the sum over ranks of whole vectors. Collective.
  void sum_to_rows(std::span<const double> partial, std::span<double> mine) const;

 private:
  Comm comm_;
  std::vector<Slab> rows_;
  std::vector<Crossings> terms_;
  std::optional<NullSpace> null_space_;
  std::optional<NoisePrior> prior_;
  Array<double> own_weights_;
  Array<double> diagonal_;
  mutable Array<double> gathered_;
  mutable Array<double> partial_;
};

}  // namespace ringscan
