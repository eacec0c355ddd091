#include "solve/normal/cell_lanes.hpp"

#include "base/fixed_vectors.hpp"
#include "solve/pixels/cell_view.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solve/normal/cell_lanes.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "solve/algebra/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {

// Subtracts one pixel's part of H' K H times the amplitudes, where K is `matrix_scale` times `matrix`.
template <int Stokes>
HWY_INLINE void couple_pixel(std::span<const Cell> cells, const float* weights, const double* matrix,
                             double matrix_scale, const float* amplitudes, float* result) {
  std::array<Vector, Stokes> sums, sky;
  sums.fill(hn::Zero(Floats()));
  for (const float* weight = weights; const Cell& cell : cells) {
    const Vector amplitude = load(amplitudes, cell.baseline);
    for (Vector& sum : sums) sum = hn::MulAdd(amplitude, each_lane(*weight++), sum);
  }
  for (int r = 0; r < Stokes; ++r) {
    sky[r] = hn::Zero(Floats());
    for (int c = 0; c < Stokes; ++c) {
      const auto element = static_cast<float>(matrix_scale * matrix[kSymmetricElement[r][c]]);
      sky[r] = hn::MulAdd(sums[c], each_lane(element), sky[r]);
    }
  }
  for (const float* weight = weights; const Cell& cell : cells) {
    Vector scanned = hn::Mul(sky[0], each_lane(*weight++));
    for (int k = 1; k < Stokes; ++k) scanned = hn::MulAdd(sky[k], each_lane(*weight++), scanned);
    store(hn::Sub(load(result, cell.baseline), scanned), result, cell.baseline);
  }
}

// Couples all of this rank's pixels. It rounds the weights to floats a few pixels at a time, in units of the
// largest weight.
template <int Stokes>
void couple_table(const Crossings& term, double largest, double factor, const float* amplitudes,
                  float* result) {
  constexpr int64_t kLeastCells = 64, kCellsAhead = 256, kMatrixSize = Stokes == 1 ? 1 : 6;
  const HitTable& table = term.table();
  const int32_t* first_cell = table.first_cell.data();
  const double inverse = 1 / largest, matrix_scale = largest * factor * largest;
  Array<float> weights;
  for (int64_t p = 0, end = 0; p < table.pixels.size();) {
    while (end < table.pixels.size() && first_cell[end] - first_cell[p] < kLeastCells) ++end;
    const int64_t first = first_cell[p], count = first_cell[end] - first;
    const Cell* cells = table.cells.data() + first;
    if (std::ssize(weights) < Stokes * count) weights.resize(Stokes * count);
    float* HWY_RESTRICT rounded = weights.data();
    prefetch(cells + kCellsAhead, count);
    prefetch(term.coupling() + (end + 16) * kMatrixSize, (end - p) * kMatrixSize);
    if (table.uniform_weight) {
      const auto weight = static_cast<float>(inverse * *table.uniform_weight);
      for (int64_t i = 0; i < count; ++i) rounded[i] = weight * static_cast<float>(cells[i].hits);
    } else {
      const double* exact = table.cell_weights.data() + Stokes * first;
      prefetch(exact + Stokes * kCellsAhead, Stokes * count);
      for (int64_t i = 0; i < Stokes * count; ++i) rounded[i] = static_cast<float>(inverse * exact[i]);
    }
    for (; p < end; ++p) {
      const int64_t own = first_cell[p] - first;
      couple_pixel<Stokes>({cells + own, cells + first_cell[p + 1] - first}, rounded + Stokes * own,
                           term.coupling() + p * kMatrixSize, matrix_scale, amplitudes, result);
    }
  }
}

void subtract_coupled_lanes(const Crossings& term, double largest, double factor, const float* amplitudes,
                            float* result) {
  (term.table().stokes == 1 ? couple_table<1> : couple_table<3>)(term, largest, factor, amplitudes, result);
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(subtract_coupled_lanes);

void subtract_coupled_in_lanes(const Crossings& term, double largest, double factor, const float* x,
                               float* result) {
  HWY_DYNAMIC_DISPATCH(subtract_coupled_lanes)(term, largest, factor, x, result);
}

}  // namespace ringscan
#endif
