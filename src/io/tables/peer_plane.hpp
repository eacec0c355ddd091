#pragma once

#include <span>
#include <string>
#include <vector>

#include "io/text/table.hpp"

// The readers of the focal planes of TOAST and litebird_sim share these functions. They use no MPI and throw
// `InputError`.
namespace ringscan {

/// The rotation from a detector's frame to the telescope's: a twist about z, after which z goes along a great
/// circle to (theta, phi). All three angles are in radians.
struct Seat {
  double theta = 0;
  double phi = 0;
  double twist = 0;
};

/// Converts a quaternion (x, y, z, w), which need not be normalised. `place` names it in messages.
Seat seat_of(std::span<const double> quaternion, const std::string& place);

/// Makes the columns name, theta, phi and polarisation of a detector table. `angles` are those of the
/// polarisers, in radians.
std::vector<TextTable::Cells> layout_columns(std::vector<std::string> names, const std::vector<Seat>& seats,
                                             const std::vector<double>& angles);

}  // namespace ringscan
