#pragma once

#include "solve/pixels/time_tables.hpp"
#include "solve/templates/offset_template.hpp"

namespace ringscan {

/// Whether a coarse sky would repay its factorisation on these tables. All ranks call it together.
bool coarse_sky_pays(const TimeTables& tables, const OffsetTemplate& offsets);

/// Returns a coarse level for the preconditioner of offsets, or null if it cannot be factorised. It changes
/// the number of iterations, never the map. All ranks call it together.
///
/// The iteration is slow on the offsets that a smooth sky can mimic, and a few thousand large pixels mimic
/// them nearly as well as small ones. With their table H, their weights M and the baselines' weights W, the
/// offsets Z = W^-1 H' are those pixels as the scan sees them. The result is Z S^-1 Z', where every rank
/// factorises
///
///     S = M - H W^-1 H' + Z' L Z,
///
/// and L is the offsets' prior. Without a prior, adding W^-1 gives the exact inverse for such a sky.
SharedOperator make_coarse_sky(const TimeTables& tables, const OffsetTemplate& offsets);

/// What that takes on a rank with so many baselines. The factor alone takes up to 75 MB.
double coarse_sky_bytes(const TableLoad& crossings, double own_baselines);

}  // namespace ringscan
