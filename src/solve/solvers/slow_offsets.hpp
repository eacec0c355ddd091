#pragma once

#include "solve/algebra/linear_system.hpp"

namespace ringscan {

/// Returns the preconditioner for a batch: the diagonal with a coarse level in time if the system has enough
/// `slow_rows`, and otherwise the system's own. All ranks call it together.
///
/// The conjugate gradient is slowest on offsets that vary slowly over the mission, as a smooth sky mimics
/// them. So the offsets are cut into a few dozen epochs, and the system is solved for one constant in each.
/// That saves up to a third of the iterations. Finding the small matrix takes one lane for each epoch, which
/// only a batch can repay. `unit` brings the system's matrix into the range of a float.
CoupledDiagonal preconditioner_for_batches(const LinearSystem& system, double unit);

}  // namespace ringscan
