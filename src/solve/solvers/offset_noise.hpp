#pragma once

#include "solve/fit.hpp"
#include "solve/pixels/pixel_covariance.hpp"

// Whether the crossings determined the offsets. It needs neither the true sky nor the noise spectrum.
namespace ringscan {

/// Less than this share of the white variance is the ordinary price of fitting offsets.
inline constexpr double kHarmlessVariance = 0.1;

/// What destriping subtracted from a map, in two parts. Each is a variance in units of the white noise's,
/// averaged over pixels and Stokes parameters. Both are zero where a cheaper test showed no harm.
struct OffsetNoise {
  double added = 0;    ///< By combinations of offsets that the crossings barely constrain, or by all.
  double removed = 0;  ///< By the others, or what is left of all.
  double allowed = 0;  ///< The most that may be added: `removed`, or more if that is small.

  bool ill_posed() const { return added > allowed; }
};

/// Collective. It takes a fraction of a solve, and nothing after one that converged quickly and removed much.
/// `are_plain` says that the fit is of offsets with inverse-variance weights, whose white noise can be
/// predicted.
OffsetNoise weigh_offsets(Fit& fit, const PixelCovariance& covariance, const Destriping& work,
                          bool are_plain = false);

/// Why a scan may leave its offsets undetermined, and the settings that help.
std::string ill_posed_advice(bool polarised);

}  // namespace ringscan
