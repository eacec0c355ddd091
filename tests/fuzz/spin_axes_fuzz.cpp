#include "fuzz/harness.hpp"
#include "io/tables/spin_axis_table.hpp"

void ringscan::fuzz(std::string_view bytes) {
  const std::vector<Vec3> axes = parse_spin_axis_table(bytes, "fuzz.csv");
  promise(!axes.empty());
  for (const Vec3 axis : axes) promise(std::abs(norm(axis) - 1) < 1e-12);
}
