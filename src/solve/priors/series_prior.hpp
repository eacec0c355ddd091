#pragma once

#include <map>
#include <span>

#include "base/array.hpp"
#include "solve/priors/exponentials.hpp"
#include "solve/priors/levels.hpp"
#include "solve/priors/mean_spectrum.hpp"

namespace ringscan {

/// The prior of means of correlated noise over steps of time. Each detector has a series of them, which runs
/// on through gaps and through the ranks in their order. Within each of its `Levels`, the precision L is
///
///     a' L a = sum_i c_i (a_i - m)^2 + sum_(i<j) k(t_i - t_j) (a_i - a_j)^2,
///
/// where c is that at frequency 0, m the mean of a with the weights c, and k a sum of exponentials. So every
/// level is free, and a rank passes on only a few running sums for each series. Vectors hold this rank's
/// means, run after run. All but the accessors is collective.
class SeriesPrior {
 public:
  struct Model {
    MeanSpectrum spectrum;
    /// For the preconditioner: where the data fix only the sum of this series and each of some others, their
    /// spectra. Those others must then be taken relative to this one, by `follower_share`. Their levels take
    /// up this series' own, which the prior then holds at zero.
    std::vector<MeanSpectrum> followers{};

    auto operator<=>(const Model&) const = default;
  };

  /// Means that follow each other without a gap.
  struct Run {
    int32_t series;
    double start_s;
    double duration_s;
    int64_t count;
    double white_weight;  ///< Of one mean.
    Model model;
    int32_t level = 0;  ///< Its `Segment::series`.
  };

  /// A series' runs come in the order of time; where time goes back, it starts afresh. `data_weights` are the
  /// weights that flags and masks leave to the means, or empty.
  SeriesPrior(const Comm& comm, std::span<const Run> runs, std::span<const double> data_weights);

  /// Leaves out the little that freeing the levels takes from it.
  const Array<double>& diagonal() const { return diagonal_; }
  /// Sets `result` to L times the means.
  void apply(std::span<const double> means, std::span<double> result) const;
  /// The same for nearly the inverse of L plus the data's weights.
  void precondition(std::span<const double> residual, std::span<double> result) const;
  /// The mean of all series, from this rank's sum and count, or zero if the prior holds their levels.
  double free_constant(double sum, double count) const;

  /// Is given two means and the stiffness s of the term s (a_first - a_second)^2. A second mean of -1 stands
  /// for zero.
  using SpringVisitor = std::function<void(int64_t first, int64_t second, double stiffness)>;
  /// Visits a sample of this rank's terms of a' L a, weighted so that their sum is close to the whole. It
  /// needs no other rank.
  void for_each_spring(const SpringVisitor& visit) const;

  /// How far a series with this spectrum gives way to a slow change in one that it follows.
  static double follower_share(const MeanSpectrum& spectrum) { return 1 / (1 + spectrum.precision(0)); }
  static double bytes(double runs, double means) {
    return runs * (sizeof(Stretch) + sizeof(Run)) + means * 4 * sizeof(double);
  }

 private:
  struct Kernels {
    Scales decay;  ///< In one step.
    Exponentials precision, inverse;
  };
  struct Stretch {
    int32_t series, level;
    Slab means;
    double root_weight;
    const Kernels* kernels;
    Scales entry;  ///< The decay from the series' previous mean to the first of these.
  };

  /// The sum over all ranks of `values` in each level, each times `factor(its stretch)`.
  template <class Factor>
  std::vector<double> level_sums(std::span<const double> values, Factor factor) const;
  /// Adds to `values` the term of their level, times `factor(their stretch)`.
  template <class Factor>
  void add_levels(std::span<const double> terms, Factor factor, std::span<double> values) const;
  void weigh_levels(std::span<const double> data_weights);
  /// The means less m, valid until the next call.
  std::span<const double> without_levels(std::span<const double> means) const;
  /// The part of `precondition` that takes each series to have no end.
  void filter(std::span<const double> residual, std::span<double> result) const;
  /// Adds sum_(j!=i) kernel_ij values_j to `result`.
  void add_neighbours(Exponentials Kernels::*which, std::span<const double> values,
                      std::span<double> result) const;
  /// One direction of that, from and to each series' running sums.
  template <int Direction, bool Writes>
  void sweep(Exponentials Kernels::*which, std::span<const double> values, std::span<Scales> sums,
             std::span<double> result) const;

  Comm comm_;
  Levels levels_;
  std::map<Model, Kernels> kernels_;
  std::vector<Stretch> stretches_;
  std::vector<Scales> passage_;  ///< For each series, the decay across this rank.
  bool holds_levels_ = false;
  int centrings_ = 0;                      ///< How often `without_levels` takes out m.
  std::vector<double> level_stiffness_;    ///< The sum of c in each level, or the precision that holds it.
  std::vector<double> level_corrections_;  ///< What `filter` lacks of each free level's variance.
  Array<double> diagonal_;
  Array<double> scale_;  ///< Of the preconditioner, on both sides.
  mutable Array<double> scaled_, centred_;
};

}  // namespace ringscan
