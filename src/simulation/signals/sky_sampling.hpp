#pragma once

#include <span>
#include <vector>

#include <functional>
#include "harmonics/smearing.hpp"
#include "parallel/comm.hpp"
#include "scan/pointing.hpp"
#include "simulation/mission.hpp"
#include "simulation/sky.hpp"

namespace ringscan {

/// Adds a part of the sky to a segment's signal, from a whole map that it keeps.
using SkyLayer = std::function<void(std::size_t segment, std::span<float> signal)>;

/// Where a rank's samples look, and the signal that they see.
struct SkyView {
  Comm comm;
  const Mission& mission;
  const Timeline& timeline;
  ModelPointing& pointing;
  double to_units;
  std::span<float> signal;
  std::vector<SkyLayer>* layers = nullptr;  ///< If given, skies are kept here, and not read into `signal`.
};

/// The side of a square as large as a pixel, in radians.
double pixel_size(const Grid& grid);

/// Sets the samples of the given detectors to their pixels of `sky`, or with `along_arcs` to the mean of the
/// pixels that they sweep. Ranks fetch the pixels that they need, a batch of rings at a time. Collective.
void sample_sky(const SkyView& view, const SkySlab& sky, std::span<const int> detectors, bool along_arcs);

/// Adds a term, whose field is `field`, to the samples of the given detectors. Collective.
void add_smearing_term(const SkyView& view, const SkySlab& field, std::span<const int> detectors,
                       SmearingTerm term);

/// The most that either adds on a rank.
double sky_sampling_bytes(const Mission& mission, const Grid& sky_grid, int components, bool along_arcs,
                          int ranks);

}  // namespace ringscan
