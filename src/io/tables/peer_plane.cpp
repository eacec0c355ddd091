#include "io/tables/peer_plane.hpp"

#include <cmath>

#include "base/error.hpp"
#include "base/units.hpp"

namespace ringscan {

Seat seat_of(std::span<const double> quaternion, const std::string& place) {
  if (quaternion.size() == 4) {
    const double x = quaternion[0], y = quaternion[1], z = quaternion[2], w = quaternion[3];
    if (std::isnormal(x * x + y * y + z * z + w * w)) {
      return {2 * std::atan2(std::hypot(x, y), std::hypot(z, w)), std::atan2(y * z - w * x, x * z + w * y),
              2 * std::atan2(z, w)};
    }
  }
  throw InputError("{}: quat must be four finite numbers (x, y, z, w), not all zero", place);
}

std::vector<TextTable::Cells> layout_columns(std::vector<std::string> names, const std::vector<Seat>& seats,
                                             const std::vector<double>& angles) {
  std::vector<TextTable::Cells> columns = {{"name", "", std::move(names)},
                                           {"theta_deg", "", {}},
                                           {"phi_deg", "", {}},
                                           {"polarisation_deg", "", {}}};
  const auto degrees = [](double angle) { return fmt::format("{}", std::remainder(angle / kDegree, 360)); };
  for (std::size_t row = 0; row < seats.size(); ++row) {
    const Seat& seat = seats[row];
    columns[1].texts.push_back(degrees(seat.theta));
    columns[2].texts.push_back(degrees(seat.theta > 0 ? seat.phi : 0));
    columns[3].texts.push_back(degrees(angles[row]));
  }
  return columns;
}

}  // namespace ringscan
