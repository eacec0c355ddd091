#pragma once

#include <map>

#include "mapping/options.hpp"
#include "mapping/templates/harmonic_basis.hpp"
#include "parallel/comm.hpp"
#include "timeline/timeline.hpp"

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
  /// Adds a segment to `response`, if it is one of the few that stand for all.
  void measure(std::size_t segment, double weight, std::span<const double> values,
               TemplateResponse& response);

 private:
  void find_means(std::size_t segment, std::span<const double> weights, std::span<const double> values,
                  std::span<double> means, bool of_baselines) const;

  const Timeline& timeline_;
  bool optimal_, has_prior_;
  int64_t stride_;
  std::map<std::pair<int64_t, bool>, HarmonicBasis> bases_;
};

}  // namespace ringscan
