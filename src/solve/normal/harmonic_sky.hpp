#pragma once

#include "solve/normal/node_table.hpp"
#include "solve/templates/noise_harmonics.hpp"

namespace ringscan {

/// Returns a coarse level to add to the preconditioner of harmonics on nodes, or nothing where it would not
/// repay its factorisation. It changes the number of iterations, never the map. `prior` is the diagonal of
/// the harmonics' prior. All ranks call it together.
///
/// The iteration is slow on the harmonics that a smooth sky can mimic. Each segment is cut into stretches,
/// about two for each large pixel that it crosses. Z scans the large pixels into those stretches, and fits
/// harmonics to them as if they were noise. The result is Z S^-1 Z', where S = P' N^-1 P is the matrix that
/// generalised least squares has for the large pixels. Adding that to the inverse of the diagonal gives the
/// exact inverse for such a sky, by Woodbury's identity. A `GapFit` adds the gaps between a segment's
/// samples.
std::optional<Coupling> make_harmonic_sky(ScanTables& tables, const NodeTable& table,
                                          const NoiseHarmonics& harmonics, std::span<const double> prior);

/// What that takes at most, on a rank with so many nodes.
double harmonic_sky_bytes(const TableLoad& crossings, double nodes);

}  // namespace ringscan
