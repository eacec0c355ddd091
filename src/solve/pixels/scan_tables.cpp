#include "solve/pixels/scan_tables.hpp"

#include <cmath>

#include "solve/pixels/cell_view.hpp"

namespace ringscan {

const Array<double>& ScanTables::crossing_sums(std::size_t term, const Array<double>& map_sums) {
  if (binners().size() == 1) return map_sums;
  binners()[term + 1].deliver(crossing_sums_);
  return crossing_sums_;
}

bool ScanTables::weighs_evenly() {
  bool even = slot_gain().empty();
  for (std::size_t k = 0; k < timeline().segments.size() && even; ++k)
    even = view(k, true).weights == nullptr;
  return even;
}

void ScanTables::normalise(SkyMap& sums) const {
  with_stokes(sums.components, [&, matrices = covariance().matrices.data()](auto pixel) {
    for (int64_t p = 0; p < sums.pixels.size(); ++p) {
      const auto value = pixel.times(matrices, p, pixel.load(sums.values.data(), p));
      const bool solved = matrices[p * pixel.kMatrixSize] > 0;
      for (int k = 0; k < pixel.kStokes; ++k)
        sums.values[p * pixel.kStokes + k] = solved ? value[k] : std::nan("");
    }
  });
}

SkyMap ScanTables::sensitivity() const {
  constexpr std::array<int, 3> kDiagonal{0, 3, 5};
  SkyMap map = empty_map();
  map.values.resize(map.pixels.size() * map.components);
  const Array<double>& matrices = covariance().matrices;
  const int width = map.components == 1 ? 1 : 6;
  for (int64_t p = 0; p < map.pixels.size(); ++p) {
    for (int k = 0; k < map.components; ++k) {
      const double variance = matrices[p * width + kDiagonal[k]];
      map.at(p, k) = variance > 0 ? std::sqrt(variance) : std::nan("");
    }
  }
  return map;
}

}  // namespace ringscan
