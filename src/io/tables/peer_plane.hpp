#pragma once

#include <span>
#include <string>
#include <vector>

#include "io/text/table.hpp"

// What the focal planes of TOAST and litebird_sim share. No MPI; throws `InputError`.
namespace ringscan {

/// A rotation from the detector's frame to the telescope's: z goes along a great circle to (theta, phi),
/// after a twist about it. In radians.
struct Seat {
  double theta = 0;
  double phi = 0;
  double twist = 0;
};

/// From a quaternion (x, y, z, w) of any length. `place` names it in messages.
Seat seat_of(std::span<const double> quaternion, const std::string& place);

/// The columns name, theta, phi and polarisation of a detector table. `angles` are in radians.
std::vector<TextTable::Cells> layout_columns(std::vector<std::string> names, const std::vector<Seat>& seats,
                                             const std::vector<double>& angles);

}  // namespace ringscan
