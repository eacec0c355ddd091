#pragma once

#include <algorithm>

#include "solve/priors/harmonic_basis.hpp"

namespace ringscan {

/// A segment's lowest harmonics, made on evenly spaced nodes and joined by straight lines. A transform then
/// has the length of the nodes, however many samples there are. With a node for each sample the harmonics are
/// exact. Fewer nodes serve only cosines.
///
/// The lines are part of the template, and not an error in applying it: no sky leaks through them. They only
/// make the noise model differ a little from the stated one, which `least_nodes` bounds.
class NodeBasis {
 public:
  /// The samples from one node up to the next. Those beyond the outermost nodes have that node's value.
  struct Interval {
    int64_t node;
    Slab samples;
    /// The first sample lies `fraction` of the way to the next node, and each later one `step` further.
    double fraction, step;

    double fraction_at(int64_t sample) const {
      return fraction + step * static_cast<double>(sample - samples.begin);
    }
  };

  /// `harmonics` are those of the samples.
  NodeBasis(HarmonicSet harmonics, int64_t nodes);

  HarmonicSet harmonics() const { return harmonics_; }
  int64_t nodes() const { return transform_.length; }

  /// Calls `work(interval)` in order of time. The last interval gives no weight to the node after it, but
  /// arrays of nodes must have room for one.
  template <class Work>
  void for_each_interval(Work work) const {
    const int64_t count = nodes(), length = harmonics_.length;
    const double unit = 0.5 / static_cast<double>(length),
                 step = static_cast<double>(count) / static_cast<double>(length);
    work(Interval{0, {0, starts_.front()}, 0, 0});
    for (int64_t node = 0; node + 1 < count; ++node) {
      const int64_t first = starts_[node], past_node = (2 * first + 1) * count - (2 * node + 1) * length;
      work(Interval{node, {first, starts_[node + 1]}, unit * static_cast<double>(past_node), step});
    }
    work(Interval{count - 1, {starts_.back(), length}, 0, 0});
  }

  /// Returns the nodes' values for the coefficients of the first few harmonics, until the next call.
  template <class Real>
  std::span<const Real> synthesise(std::span<const double> coefficients) {
    return transform_.synthesise<Real>(coefficients);
  }
  /// This is the transpose of `synthesise`.
  template <class Real>
  void analyse(std::span<const Real> values, std::span<double> coefficients) {
    transform_.analyse<Real>(values, coefficients);
  }
  /// Adds the harmonics to the samples.
  template <class Real>
  void add(std::span<const double> coefficients, std::span<Real> samples);
  /// Sets each coefficient to the product of its harmonic with the samples. This is the transpose of `add`.
  template <class Real>
  void project(std::span<const Real> samples, std::span<double> coefficients);

 private:
  bool is_exact() const { return nodes() == harmonics_.length; }

  HarmonicSet harmonics_;
  HarmonicBasis transform_;
  /// The first sample at or after each node.
  Array<int32_t> starts_;
  Array<double> sums_;
};

/// Returns the fewest nodes for harmonics that have these precisions, relative to the white noise's. It is
/// the number of samples where nodes would not halve that.
int64_t least_nodes(HarmonicSet harmonics, std::span<const double> precisions);

}  // namespace ringscan
