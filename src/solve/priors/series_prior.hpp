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
/// means, run after run. All ranks must make the prior and apply it together.
class SeriesPrior {
 public:
  struct Model {
    MeanSpectrum spectrum;
    /// Where the data fix only the sum of this series and each of some others, as for a common mode, these
    /// are the others' spectra. The preconditioner needs those others taken relative to this series, by
    /// `follower_share`. Their levels take up this series' own, which the prior then holds at zero.
    std::vector<MeanSpectrum> followers{};

    auto operator<=>(const Model&) const = default;
  };

  /// Means that follow each other without a gap.
  struct Run {
    int32_t series;
    double start_s;
    double duration_s;
    int64_t count;
    double white_weight;  ///< One mean has this weight under white noise alone.
    Model model;
    int32_t level = 0;  ///< This is its `Segment::series`, whose change starts a new level.
  };

  /// A series' runs come in the order of time; where time goes back, it starts afresh. `data_weights` are the
  /// weights that flags and masks leave to the means, or empty.
  SeriesPrior(const Comm& comm, std::span<const Run> runs, std::span<const double> data_weights);

  /// The diagonal of L, but for the little that freeing the levels takes from it.
  const Array<double>& diagonal() const { return diagonal_; }
  /// Sets `result` to L times the means.
  void apply(std::span<const double> means, std::span<double> result) const;
  /// Sets `result` to the residual times nearly the inverse of L plus the data's weights.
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
  /// The memory that it takes on a rank with so many runs and means.
  static double bytes(double runs, double means) {
    return runs * (sizeof(Stretch) + sizeof(Run)) + means * 4 * sizeof(double);
  }

 private:
  struct Kernels {
    Scales decay;  ///< Each kernel falls by this factor in one step.
    Exponentials precision, inverse;
  };
  /// What is kept of a `Run`.
  struct Stretch {
    int32_t series, level;
    Slab means;
    double root_weight;
    const Kernels* kernels;
    Scales entry;  ///< This is the decay from the series' previous mean to the first of these.
  };

  /// The sum over all ranks of `values` in each level, each times `factor(its stretch)`.
  template <class Factor>
  std::vector<double> level_sums(std::span<const double> values, Factor factor) const;
  /// Adds to `values` the term of their level, times `factor(their stretch)`.
  template <class Factor>
  void add_levels(std::span<const double> terms, Factor factor, std::span<double> values) const;
  /// Sets `level_stiffness_` and `level_corrections_`.
  void weigh_levels(std::span<const double> data_weights);
  /// Returns the means less the weighted mean m of their level. They are valid until the next call.
  std::span<const double> without_levels(std::span<const double> means) const;
  /// The part of `precondition` that takes each series to have no end.
  void filter(std::span<const double> residual, std::span<double> result) const;
  /// Adds sum_(j!=i) kernel_ij values_j to `result`.
  void add_neighbours(Exponentials Kernels::*which, std::span<const double> values,
                      std::span<double> result) const;
  /// Does one direction of `add_neighbours`. It starts from each series' running `sums`, and updates them.
  template <int Direction, bool Writes>
  void sweep(Exponentials Kernels::*which, std::span<const double> values, std::span<Scales> sums,
             std::span<double> result) const;

  Comm comm_;
  Levels levels_;
  std::map<Model, Kernels> kernels_;
  std::vector<Stretch> stretches_;
  std::vector<Scales> passage_;  ///< Each series decays by this much across this rank.
  bool holds_levels_ = false;    ///< The levels are held at zero, as the series have followers.
  int centrings_ = 0;            ///< `without_levels` takes out m this many times.
  /// For each level, this is the sum of c, or the precision that holds the level at zero.
  std::vector<double> level_stiffness_;
  std::vector<double> level_corrections_;  ///< `filter` lacks this much of each free level's variance.
  Array<double> diagonal_;
  Array<double> scale_;  ///< The preconditioner's filter is scaled by this on both sides.
  mutable Array<double> scaled_, centred_;
};

}  // namespace ringscan
