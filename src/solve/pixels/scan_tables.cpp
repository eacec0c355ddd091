#include "solve/pixels/scan_tables.hpp"

#include <cmath>

#include "solve/pixels/cell_view.hpp"

namespace ringscan {

const Array<double>& ScanTables::crossing_sums(std::size_t term, const Array<double>& map_sums) {
  if (binners().size() == 1) return map_sums;
  binners()[term + 1].deliver(crossing_sums_);
  return crossing_sums_;
}

const double* ScanTables::fetch_coupled(const Array<double>& pixel_sums) {
  const double* sky = nullptr;
  with_stokes(timeline().stokes(), [&](auto pixel) {
    sky = binners().back().fetch([&](int32_t p, double* value) {
      const double* matrix = coupling(p);
      const auto sum = pixel.load(pixel_sums.data(), p);
      std::ranges::copy(matrix != nullptr ? pixel.times(matrix, 0, sum) : decltype(sum){}, value);
    });
  });
  return sky;
}

const double* ScanTables::couple_binned() {
  return binners().back().exchange([this](Slab tile, double* sums) {
    // The matrix of a pixel that was not solved is zero.
    with_stokes(timeline().stokes(), [&, matrices = couplings_](auto pixel) {
      prefetch(matrices + tile.end * pixel.kMatrixSize, tile.size() * pixel.kMatrixSize);
      for (int64_t i = 0; i < tile.size(); ++i) {
        const auto value = pixel.times(matrices, tile.begin + i, pixel.load(sums, i));
        for (int k = 0; k < pixel.kStokes; ++k) sums[i * pixel.kStokes + k] = value[k];
      }
      for (int64_t i = 0; i < tile.size() && !unmasked_.empty(); ++i) {
        if (!unmasked_[tile.begin + i]) std::fill_n(sums + i * pixel.kStokes, pixel.kStokes, 0);
      }
    });
  });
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
  const int width = matrix_size(map.components);
  for (int64_t p = 0; p < map.pixels.size(); ++p) {
    for (int k = 0; k < map.components; ++k) {
      const double variance = matrices[p * width + kDiagonal[k]];
      map.at(p, k) = variance > 0 ? std::sqrt(variance) : std::nan("");
    }
  }
  return map;
}

}  // namespace ringscan
