#pragma once

#include "solve/normal/template_equations.hpp"
#include "solve/pixels/pixel_covariance.hpp"

// These functions judge whether the crossings determined the offsets. They need neither the true sky nor the
// noise spectrum.
namespace ringscan {

/// Less than this share of the white variance is the ordinary price of fitting offsets.
inline constexpr double kHarmlessVariance = 0.1;

/// What destriping subtracted from a map, in two parts. Each is a variance in units of the white noise's,
/// averaged over pixels and Stokes parameters. Both are zero where a cheaper test showed no harm.
struct OffsetNoise {
  /// The noise of the offsets themselves, above all of those that the crossings barely constrain.
  double added = 0;
  /// The remainder of what was subtracted, which is taken to be stripes.
  double removed = 0;
  /// The most that a sound job may add. It is `removed`, or the harmless variance if that is larger.
  double allowed = 0;

  bool ill_posed() const { return added > allowed; }
};

/// Splits what was subtracted from `work` into noise and stripes. It takes a fraction of a solve, and nothing
/// after a solve that converged quickly and removed much. `are_plain` says that the fit is of offsets with
/// inverse-variance weights, whose white noise can be predicted. All ranks call it together.
OffsetNoise weigh_offsets(const TemplateEquations& fit, const PixelCovariance& covariance,
                          const Destriping& work, bool are_plain = false);

/// Returns the part of a message that says why a scan may leave its offsets undetermined, and which settings
/// help.
std::string ill_posed_advice(bool polarised);

}  // namespace ringscan
