#pragma once

#include <vector>

#include "harmonics/transform.hpp"

// The mean of a sky along a short arc, as a Fourier series in the arc's position angle psi. Each term is a
// map, so the mean is known at every pixel's centre for every psi, however short the arc.
namespace ringscan {

/// Adds F1 cos(a) + F2 sin(a) to a sample, where (F1, F2) is its field and a = order x psi. A polarised
/// term adds twice the polarisation angle to a, and is multiplied by the efficiency.
struct SmearingTerm {
  int order = 0;
  bool polarised = false;

  int spin() const { return order + (polarised ? 2 : 0); }
};

/// The terms that take the value at the middle of an arc, `arc` radians long, to the mean along it.
std::vector<SmearingTerm> smearing_terms(const Harmonics& sky, double arc);

/// This rank's slab of the term's field, shape (pixels, 2). Collective.
Array<float> smearing_field(const SphereTransform& transform, const Harmonics& sky, double arc,
                            SmearingTerm term);

/// The most that the transform and one field take on a rank, without `sky`.
double smearing_bytes(const Grid& grid, int lmax, int ranks);

}  // namespace ringscan
