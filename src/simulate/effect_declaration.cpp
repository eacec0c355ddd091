#include "simulate/effect_declaration.hpp"

#include "base/error.hpp"
#include "simulate/mission.hpp"

namespace ringscan {

std::string_view needs_sky(const Mission& mission) {
  return mission.has_sky ? "" : "sky.spectrum is none";
}

std::string_view needs_sky_or_dipole(const Mission& mission) {
  return mission.has_signal() ? "" : "there is neither a sky nor a dipole";
}

std::string_view needs_polarised_sky(const Mission& mission) {
  if (!mission.has_sky) return needs_sky(mission);
  return mission.sees_polarisation() ? "" : "map.stokes is I, and sky.polarised is false";
}

std::string_view needs_plate(const Mission& mission) {
  if (!mission.scan.continuous()) return "scan.mode is not continuous";
  return mission.has_plate() ? "" : "plate.rpm is 0";
}

const EffectKey& effect_key(std::string_view name) {
  for (const EffectDeclaration& effect : built_in_effects()) {
    const auto key = std::ranges::find(effect.keys, name, &EffectKey::name);
    if (key != effect.keys.end()) return **key;
  }
  throw Failure("no effect has the key {}", name);
}

}  // namespace ringscan
