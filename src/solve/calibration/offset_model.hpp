#pragma once

#include <map>

#include "base/mpi/comm.hpp"
#include "model/timeline/timeline.hpp"
#include "solve/options.hpp"
#include "solve/priors/harmonic_basis.hpp"

namespace ringscan {

/// How well a template is measured beside the map-maker's own unknowns, if the sky is known. The three are
/// weighted sums over segments.
struct TemplateResponse {
  double sketched = 0;  ///< Of the template's square, less the means that the sketch leaves free.
  double kept = 0;      ///< Of the template times what the map-maker leaves of it.
  double variance = 0;  ///< Of the noise's projection on what it leaves.

  /// The true curvature, and the true variance of the amplitude, over the sketch's.
  double curvature_factor() const { return kept > 0 && sketched > 0 ? kept / sketched : 1; }
  double variance_factor() const {
    return kept > 0 && sketched > 0 ? variance * sketched / (kept * kept) : 1;
  }
};

/// Sums them over the ranks. Collective.
inline void combine_responses(const Comm& comm, std::span<TemplateResponse> responses) {
  comm.combine(
      std::span(reinterpret_cast<double*>(responses.data()), responses.size_bytes() / sizeof(double)));
}

/// What the map-maker's offsets take up of a template.
class OffsetModel {
 public:
  /// Collective.
  OffsetModel(const Comm& comm, const Timeline& timeline, const MapMakerOptions& options);

  /// The weighted means of `values` over whatever has a free offset. They are zero where a prior holds all.
  void find_means(std::size_t segment, std::span<const double> weights, std::span<const double> values,
                  std::span<double> means) const;
  /// The same, but where a prior holds the offsets they are the mean of the whole segment.
  void find_levels(std::size_t segment, std::span<const double> weights, std::span<const double> values,
                   std::span<double> levels) const {
    find_means(segment, weights, values, levels, !has_prior_);
  }
  /// Adds a segment to `response`, if it is one of the few that stand for all.
  void measure(std::size_t segment, double weight, std::span<const double> values,
               TemplateResponse& response);

 private:
  friend class StripeVariance;

  bool stands_for_all(const Segment& segment, int64_t length) const {
    return segment.index % stride_ == 0 && length > 1;
  }
  HarmonicBasis& basis_of(const Segment& segment, int64_t length);
  void find_means(std::size_t segment, std::span<const double> weights, std::span<const double> values,
                  std::span<double> means, bool of_baselines) const;

  const Timeline& timeline_;
  bool optimal_, has_prior_;
  int64_t stride_;
  std::map<std::pair<int64_t, bool>, HarmonicBasis> bases_;
};

/// The variance of r' n, for a weighted residual r and the correlated noise n that the offsets do not model.
class StripeVariance {
 public:
  explicit StripeVariance(OffsetModel& model) : model_(model) {}

  /// Takes the segments in their order.
  void add(std::size_t segment, std::span<const double> weights, std::span<const double> residual);
  /// In units of the white noise of weight 1. Collective.
  double total(const Comm& comm);

 private:
  double power_of(const Segment& segment, const NoiseSpectrum& spectrum, std::span<const double> series);
  void finish_common();

  OffsetModel& model_;
  double squares_ = 0, measured_squares_ = 0, variance_ = 0;
  /// The segments that share a common signal: the first, their summed residuals, and their mean E.
  const Segment* sharer_ = nullptr;
  std::vector<double> shared_, sigmas_;
};

}  // namespace ringscan
