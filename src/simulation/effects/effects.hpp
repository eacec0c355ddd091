#pragma once

#include <memory>

#include "simulation/effects/effect.hpp"
#include "simulation/mission.hpp"

// One file each. All are collective, and give nothing for an effect that is off. `mission` must outlive them.
namespace ringscan {

/// Each detector's white and correlated noise, of `models`.
std::unique_ptr<Effect> make_radiometer_noise(const Comm& comm, const Mission& mission,
                                              std::span<const NoiseModel> models, Slab rings);
std::unique_ptr<Effect> make_common_mode(const Comm& comm, const Mission& mission, const NoiseModel& model,
                                         Slab rings);

}  // namespace ringscan
