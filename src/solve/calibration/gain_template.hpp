#pragma once

#include "base/mpi/comm.hpp"
#include "model/timeline/sample_source.hpp"
#include "solve/templates/template.hpp"

namespace ringscan {

/// One gain for each detector and period, in that order. A ring, or a baseline of a continuous scan, belongs
/// to the period in which its middle lies.
///
/// Gains multiply the signal, so as a template they are linearised about it: an amplitude is a change in a
/// gain's logarithm, and it adds that multiple of the sky and the dipole within its period.
class GainTemplate final : public Template {
 public:
  /// The timeline must outlive the template. All ranks must construct it together.
  GainTemplate(const Comm& comm, const Timeline& timeline, int64_t detectors, double period_s);

  /// Gives the sky plus the dipole in the segment that the next calls are about. The values are not copied.
  void linearise_about(std::span<const double> signal) { signal_ = signal; }
  /// These are all 1, because the true ones change with the signal.
  const Array<double>& weights() const override { return weights_; }
  void add(std::size_t segment, std::span<const double> amplitudes, Series series) override;
  void project(std::size_t segment, Series series, std::span<double> amplitudes) override;

  /// Divides a segment's values by their `gains`.
  void divide(std::size_t segment, std::span<const double> gains, std::span<double> values) const;
  /// Turns the noise level of a raw segment into that of the segment divided by its `gains`.
  void divide(std::size_t segment, std::span<const double> gains, WhiteLevel& white) const;
  /// The factor by which that multiplies the weights of a gain's samples in a segment.
  double weight_factor(std::size_t segment, int64_t gain, std::span<const double> gains) const {
    return shared_weight_factor(segment, gains).value_or(gains[gain] * gains[gain]);
  }
  /// Whether two gains are so near that weights made for one serve the other.
  static bool share_weights(double gain, double other) { return std::abs(gain / other - 1) < 0.005; }

  int64_t size() const { return std::ssize(weights_); }
  int64_t periods() const { return periods_; }
  /// The start of each period and the end of the last, in seconds from the first sample.
  const std::vector<double>& edges_s() const { return edges_s_; }

  /// Calls `work(the gain's number, its samples within the segment)` for each gain that a segment has.
  template <class Work>
  void for_each_gain(std::size_t segment, Work work) const {
    const int64_t first = timeline_.segments[segment].detector * periods_;
    int64_t period = -1;
    Slab run;
    timeline_.for_each_baseline(segment, [&](int64_t /*baseline*/, Slab samples) {
      const int64_t own = period_at(segment, samples);
      if (own != period && !run.empty()) work(first + period, std::exchange(run, samples));
      period = own;
      run.end = samples.end;
    });
    work(first + period, run);
  }

 private:
  /// The mean square of a segment's gains, if they are so near that one noise level serves them all.
  std::optional<double> shared_weight_factor(std::size_t segment, std::span<const double> gains) const;
  int64_t period_at(std::size_t segment, Slab samples) const;

  const Timeline& timeline_;
  double period_s_;
  double start_s_ = 0;
  int64_t periods_ = 0;
  std::vector<double> edges_s_;
  Array<double> weights_;
  std::span<const double> signal_;
};

}  // namespace ringscan
