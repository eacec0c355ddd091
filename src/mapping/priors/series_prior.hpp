#pragma once

#include <map>
#include <span>

#include "core/array.hpp"
#include "mapping/priors/exponentials.hpp"
#include "mapping/priors/mean_spectrum.hpp"
#include "parallel/comm.hpp"
#include "timeline/timeline.hpp"

namespace ringscan {

/// The prior of means of correlated noise over steps of time. Each detector has a series of them, which runs
/// on through gaps and through the ranks in their order. Its precision L is
///
///     a' L a = sum_i c_i a_i^2 + sum_(i<j) k(t_i - t_j) (a_i - a_j)^2,
///
/// where c is that at frequency 0 and k a sum of exponentials. So a rank passes on only a few running sums
/// for each series. Vectors hold this rank's means, run after run. All but the accessors is collective.
class SeriesPrior {
 public:
  struct Model {
    MeanSpectrum spectrum;
    /// For the preconditioner: where the data fix only the sum of this series and each of some others, their
    /// spectra. Those others must then be taken relative to this one, by `follower_share`.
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
  };

  /// A series' runs come in the order of time; where time goes back, it starts afresh. `data_weights` are the
  /// weights that flags and masks leave to the means, or empty.
  SeriesPrior(const Comm& comm, std::span<const Run> runs, std::span<const double> data_weights);

  const Array<double>& diagonal() const { return diagonal_; }
  /// Sets `result` to L times the means.
  void apply(std::span<const double> means, std::span<double> result) const;
  /// The same for nearly the inverse of L plus the data's weights.
  void precondition(std::span<const double> residual, std::span<double> result) const;
  /// The mean of all series, from this rank's sum and count, or zero if the prior determines it.
  double free_constant(double sum, double count) const;

  /// How far a series with this spectrum gives way to a slow change in one that it follows.
  static double follower_share(const MeanSpectrum& spectrum) { return 1 / (1 + spectrum.precision(0)); }
  static double bytes(double runs, double means) {
    return runs * (sizeof(Stretch) + sizeof(Run)) + means * 3 * sizeof(double);
  }

 private:
  struct Kernels {
    Scales decay;  ///< In one step.
    Exponentials precision, inverse;
  };
  struct Stretch {
    int32_t series;
    Slab means;
    double root_weight;
    const Kernels* kernels;
    Scales entry;  ///< The decay from the series' previous mean to the first of these.
  };

  /// Adds sum_(j!=i) kernel_ij values_j to `result`.
  void add_neighbours(Exponentials Kernels::*which, std::span<const double> values,
                      std::span<double> result) const;
  /// One direction of that, from and to each series' running sums.
  template <int Direction, bool Writes>
  void sweep(Exponentials Kernels::*which, std::span<const double> values, std::span<Scales> sums,
             std::span<double> result) const;

  Comm comm_;
  std::map<Model, Kernels> kernels_;
  std::vector<Stretch> stretches_;
  std::vector<Scales> passage_;  ///< For each series, the decay across this rank.
  bool has_free_constant_ = false;
  Array<double> diagonal_;
  Array<double> scale_;  ///< Of the preconditioner, on both sides.
  mutable Array<double> scaled_;
};

/// The number of the series that each of a rank's segments belongs to. Collective.
std::vector<int32_t> series_of(const Comm& comm, std::span<const Segment> segments);

}  // namespace ringscan
