#pragma once

#include <map>

#include "base/mpi/comm.hpp"
#include "model/timeline/timeline.hpp"
#include "solve/options.hpp"
#include "solve/priors/noise_prior.hpp"

namespace ringscan {

/// Adds up, over all ranks, structs that hold nothing but doubles.
template <class Sums>
void combine_sums(const Comm& comm, std::span<Sums> sums) {
  comm.combine(std::span(reinterpret_cast<double*>(sums.data()), sums.size_bytes() / sizeof(double)));
}

/// How well a template is measured beside the map-maker's own unknowns, if the sky is known. The sketch
/// leaves only some means free and assumes white noise, and these weighted sums over segments correct it for
/// the rest.
struct TemplateResponse {
  /// The sum of the template's squares, without the means that the sketch leaves free.
  double sketched = 0;
  /// The sum of the template times what the map-maker leaves of it.
  double kept = 0;
  /// The variance of the noise's projection on what the map-maker leaves of the template.
  double variance = 0;

  /// The true curvature of the template's amplitude, divided by the sketch's.
  double curvature_factor() const { return kept > 0 && sketched > 0 ? kept / sketched : 1; }
  /// The true variance of the template's amplitude, divided by the sketch's.
  double variance_factor() const {
    return kept > 0 && sketched > 0 ? variance * sketched / (kept * kept) : 1;
  }
};

/// Predicts what the map-maker's offsets take up of a template, one segment at a time. The harmonics and
/// their prior are the map-maker's own `HarmonicPrior`.
class OffsetModel {
 public:
  /// The timeline must outlive the model. All ranks must construct it together.
  OffsetModel(const Comm& comm, const Timeline& timeline, const MapMakerOptions& options);

  /// Whether the map-maker fits a segment's harmonics in place of its baselines.
  bool fits_harmonics() const { return fits_harmonics_; }
  /// Whether a prior links the offsets of one segment to those of the next.
  bool links_segments() const { return links_segments_; }
  bool has_prior() const { return fits_harmonics_ || links_segments_; }

  /// Calls `work(baselines)` for each stretch of a segment that has a level of its own. That is each
  /// baseline, or the whole segment where a prior ties its baselines together.
  template <class Work>
  void for_each_level(std::size_t segment, Work work) const {
    const Slab own = timeline_.segments[segment].baselines;
    if (has_prior()) return work(own);
    for (int64_t baseline = own.begin; baseline < own.end; ++baseline) work(Slab{baseline, baseline + 1});
  }
  /// Whether the sketch leaves a segment's levels free. A prior holds that of a piece of a continuous scan.
  bool frees_levels(std::size_t segment) const { return !has_prior() || timeline_.segments[segment].closed; }
  /// The plain means of `values` over the segment's baselines, at each sample.
  std::vector<double> baseline_means(std::size_t segment, std::span<const double> values) const;

  /// Whether a segment is one of the few whose harmonics are measured, and which stand for all.
  bool stands_for_all(std::size_t segment) const {
    return timeline_.segments[segment].index % stride_ == 0 && timeline_.samples_of(segment).size() > 1;
  }
  /// Adds a template's `values` in a segment to its `response`, if the segment stands for all. `weight` is
  /// that of a typical sample.
  void measure(std::size_t segment, double weight, std::span<const double> values,
               TemplateResponse& response);
  /// The variance of a series' product with the correlated part of `noise`, for a white variance of 1. The
  /// series' mean is left out.
  double correlated_variance(std::size_t segment, const NoiseSpectrum& noise, std::span<const double> series);

 private:
  /// What holds for each harmonic of the segment that was measured last.
  struct SegmentHarmonics {
    std::optional<std::size_t> segment;
    /// This is the power of the correlated noise, relative to the white.
    std::vector<double> correlated;
    /// The prior lets the offsets take up this share of what they would without it.
    std::vector<double> taken_share;
  };

  HarmonicPrior prior_of(std::size_t segment) const;
  HarmonicBasis& basis_of(std::size_t segment);
  const SegmentHarmonics& harmonics_of(std::size_t segment);

  const Timeline& timeline_;
  bool fits_harmonics_, links_segments_;
  double span_s_;
  int64_t stride_;
  std::map<HarmonicSet, HarmonicBasis> bases_;
  SegmentHarmonics latest_;
};

}  // namespace ringscan
