#pragma once

#include <tuple>

#include "solve/normal/slot_matrix.hpp"
#include "solve/templates/template.hpp"

namespace ringscan {

/// Calls `work.template operator()<Real>()` with the type of that precision.
template <class Work>
void with_precision(Precision precision, Work work) {
  precision == Precision::single ? work.template operator()<float>() : work.template operator()<double>();
}

/// The normal matrix of any template, from the samples themselves. Where the tables hold their samples it
/// caches one stream. Otherwise it holds one segment at a time, and the tables place the samples again.
class SampleMatrix : public SlotMatrix {
 public:
  /// `added` is a diagonal that the matrix takes in, such as a prior's, and may be empty. `tolerance` is that
  /// of the solver. The tables and the template must outlive the matrix. A subclass whose products read no
  /// samples has no use for the cache.
  SampleMatrix(ScanTables& tables, Template& model, Array<double> added, double tolerance,
               bool may_cache = true);

  void start_pass(Destriping& work, bool is_alone) override;
  void observe(std::size_t segment, const Values& values, Destriping& work) override;
  void start_rhs(Destriping& work) override;
  void rhs_of_levels(std::span<const double> levels, std::span<double> rhs) override;
  void describe(LinearSystem& system) const override;

  /// It holds the cached stream and, with its solver and its prior, thirteen vectors.
  static double bytes(double cached_samples, double amplitudes) {
    return sizeof(double) * (cached_samples + 13 * amplitudes);
  }

 protected:
  void bin_for_map(std::span<const double> x, Precision precision, Binner& binner,
                   Array<double>& means) const override;

  const Timeline& timeline_;
  /// Whether T' w T is diagonal on this rank, so that a product needs T x only once.
  bool is_diagonal_;
  /// The added diagonal, plus T' w T where that is diagonal.
  Array<double> diagonal_;

 private:
  void bin(std::size_t term, std::span<const double> x, Precision precision, Binner& binner) const override;
  void scan(std::size_t term, const double* sky, std::span<const double> x, Precision precision,
            std::span<double> y) const override;

  /// Returns one segment of T x, which lasts until the next call.
  template <class Real>
  std::span<const Real> synthesise(std::size_t segment, std::span<const double> x) const;
  /// The room for one segment of a stream: its place in the cache, or else a place that all segments share.
  std::span<double> stream_of(std::size_t segment) const;
  /// Adds T' w (stream - P sky) of one segment to y. Either the stream or the sky may be null, for zero.
  void project(std::size_t segment, const double* stream, const double* sky, Precision precision,
               std::span<double> y) const;

  Template& model_;
  bool has_cache_;
  /// Whether the stream of the pass under way goes into the cache, or is projected as it passes.
  bool caches_pass_ = false;
  mutable Array<double> stream_;
  mutable std::tuple<Array<float>, Array<double>> series_;
};

}  // namespace ringscan
