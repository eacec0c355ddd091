#pragma once

#include <cmath>
#include <vector>

#include "analyse/estimators.hpp"
#include "base/units.hpp"
#include "support/files.hpp"

namespace ringscan::test {

/// This rank's part of a map of 12 pixels, from the microkelvins of its first few. The rest are unobserved.
inline SkyMap literal_map(std::vector<double> values, int components = 1, const Comm& comm = world()) {
  values.resize(12UL * components, NAN);
  SkyMap map{{GridKind::healpix, 1}, comm.slab_of(12), components, {}};
  for (int64_t i = map.pixels.begin * components; i < map.pixels.end * components; ++i)
    map.values.push_back(values[i] * kMicro);
  return map;
}

}  // namespace ringscan::test
