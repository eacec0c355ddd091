#pragma once

#include <memory>

#include "simulate/effects/effect.hpp"
#include "simulate/mission.hpp"

// One file each. All are collective, and give nothing for an effect that is off. `mission` must outlive them.
namespace ringscan {

/// What the true beams, pointing and polarisers see more than the ideal ones, for those of `causes`.
std::unique_ptr<Effect> make_optics(const Comm& comm, const Mission& mission, const Timeline& timeline,
                                    WholeSky* sky, Causes causes);
/// Multiplies all that came before it.
std::unique_ptr<Effect> make_gain(const Mission& mission, Causes causes);
/// The mean of each detector's gain over the times between `edges_s`, in shape (detectors, periods).
std::vector<double> true_gains(const Mission& mission, int64_t realisation, std::span<const double> edges_s);
std::unique_ptr<Effect> make_pickup(const Mission& mission, Causes causes);
/// Each detector's white noise, its correlated noise of `models`, or both.
std::unique_ptr<Effect> make_radiometer_noise(const Comm& comm, const Mission& mission,
                                              std::span<const NoiseModel> models, Slab rings, Causes causes);
std::unique_ptr<Effect> make_common_mode(const Comm& comm, const Mission& mission, const NoiseModel& model,
                                         Slab rings);
std::unique_ptr<Effect> make_added(const Mission& mission, std::size_t number, Causes causes);

}  // namespace ringscan
