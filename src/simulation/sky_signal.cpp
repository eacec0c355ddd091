#include "simulation/sky_signal.hpp"

namespace ringscan {

Array<float> observe_sky(const Comm& /*comm*/, const Settings& settings, Slab /*rings*/,
                         const Samples& pointing) {
  if (settings.sky.spectrum != "none" || !settings.sky.map.empty() || settings.sky.dipole) {
    throw CollectiveError(ExitStatus::bad_input, "only sky.spectrum = none is implemented");
  }
  return Array<float>(pointing.pixel.size(), 0.0F);
}

double sky_memory_bytes(const Settings& settings, int ranks) {
  return 4.0 * even_slab(settings.scan.rings, 0, ranks).size() * settings.detectors.size() *
         settings.scan.samples_per_ring;
}

}  // namespace ringscan
