#include "simulate/effect_declaration.hpp"

#include <set>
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

bool is_reserved_line(std::string_view name) {
  constexpr std::array kReserved{"map_making", "rest", "total", "sky"};
  return std::ranges::count(kReserved, name) > 0;
}

void check_declarations(const std::vector<EffectDeclaration>& effects) {
  std::set<std::string_view> lines;
  for (const EffectDeclaration& effect : effects) {
    for (const BudgetLine& line : effect.lines) {
      if (is_reserved_line(line.name) || !lines.insert(line.name).second)
        throw Failure("an effect declares the line '{}', which the budget has already", line.name);
    }
    for (const EffectKey* key : effect.keys) {
      if (std::ranges::count(key->name, '.') != 1)
        throw Failure("an effect declares the key '{}', which is not of the form section.key", key->name);
    }
  }
}

const EffectKey& effect_key(std::string_view name) {
  for (const EffectDeclaration& effect : built_in_effects()) {
    const auto key = std::ranges::find(effect.keys, name, &EffectKey::name);
    if (key != effect.keys.end()) return **key;
  }
  throw Failure("no effect has the key {}", name);
}

}  // namespace ringscan
