#pragma once

#include "solve/pixels/scan_tables.hpp"
#include "solve/templates/offset_template.hpp"

namespace ringscan {

/// The most unknowns that a coarse sky would repay on these tables, or 0. All ranks call it together.
int64_t coarse_sky_size(ScanTables& tables, const OffsetTemplate& offsets);

/// Returns a coarse level of at most so many unknowns for the preconditioner of offsets, or nothing if it
/// cannot be factorised. It takes the place of the template's own couplings, and changes the number of
/// iterations, never the map. All ranks call it together.
///
/// The iteration is slow on the offsets that a smooth sky can mimic, and a few thousand large pixels mimic
/// them nearly as well as small ones. Let H be their table and M their weights, and B the inverse of the
/// baselines' weights W plus their prior. The inverse of the normal matrix for such a sky is then
///
///     B + B H' S^-1 H B,      S = M - H B H',
///
/// and every rank factorises S. Without a prior, B is the diagonal and the coupling adds the rest.
std::optional<Coupling> make_coarse_sky(ScanTables& tables, const OffsetTemplate& offsets,
                                        int64_t most_unknowns);

/// What that takes on a rank with so many baselines. The factor alone takes up to 75 MB.
double coarse_sky_bytes(const TableLoad& crossings, double own_baselines);

}  // namespace ringscan
