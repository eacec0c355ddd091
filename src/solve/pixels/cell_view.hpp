#pragma once

#include <array>

#include "solve/pixels/hit_table.hpp"

namespace ringscan {

/// The place of the element [row][column] among the six stored numbers of a pixel's symmetric matrix.
inline constexpr std::array<std::array<int, 3>, 3> kSymmetricElement{{{0, 1, 2}, {1, 3, 4}, {2, 4, 5}}};

/// The arithmetic of one pixel's row of the hit table H, for `Stokes` components. With `Uniform`, all samples
/// have the same weight, so that a cell's weight follows from its hits. A `Value` is a double, or the `Lanes`
/// of several realisations.
template <int Stokes, bool Uniform>
struct CellView {
  static constexpr int kStokes = Stokes;
  /// A symmetric matrix is stored as II, or as II, IQ, IU, QQ, QU, UU.
  static constexpr int kMatrixSize = matrix_size(Stokes);
  template <class Value>
  using VectorOf = std::array<Value, Stokes>;
  using Vector = VectorOf<double>;

  const int32_t* first_cell;
  const Cell* cells;
  const double* weights;
  double uniform_weight;

  /// Returns a cell's entry of H, which is the sums of w, w q and w u over its samples.
  Vector weight(int64_t cell) const {
    if constexpr (Uniform) {
      return {uniform_weight * cells[cell].hits};
    } else {
      return load(weights, cell);
    }
  }

  /// Returns one pixel of H a, which is the weighted sum there of the baselines' amplitudes.
  template <class Value>
  VectorOf<Value> project(int64_t pixel, const Value* amplitudes) const {
    VectorOf<Value> sum{};
    for (int64_t c = first_cell[pixel], end = first_cell[pixel + 1]; c < end; ++c) {
      const Value& amplitude = amplitudes[cells[c].baseline];
      if constexpr (Uniform) {
        sum[0] += cells[c].hits * amplitude;
      } else {
        for (int k = 0; k < Stokes; ++k) sum[k] += weights[c * Stokes + k] * amplitude;
      }
    }
    if constexpr (Uniform) sum[0] = uniform_weight * sum[0];
    return sum;
  }

  /// Subtracts one pixel's part of H' m from the baselines' sums, where `value` is the sky m in that pixel.
  template <class Value>
  void subtract_scanned(int64_t pixel, const VectorOf<Value>& value, Value* sums) const {
    subtract_scanned(first_cell[pixel], first_cell[pixel + 1], value, sums, 0);
  }

  /// Subtracts the part of H' m that comes from the cells `begin` to `end` of one pixel. The first of `sums`
  /// belongs to `first_baseline`.
  template <class Value>
  void subtract_scanned(int64_t begin, int64_t end, VectorOf<Value> value, Value* sums,
                        int64_t first_baseline) const {
    if constexpr (Uniform) value[0] = uniform_weight * value[0];
    for (int64_t c = begin; c < end; ++c) {
      sums[cells[c].baseline - first_baseline] -=
          Uniform ? cells[c].hits * value[0] : dot(load(weights, c), value);
    }
  }

  static Vector load(const double* values, int64_t index) {
    Vector vector;
    for (int k = 0; k < Stokes; ++k) vector[k] = values[index * Stokes + k];
    return vector;
  }

  template <class Value>
  static Value dot(const Vector& a, const VectorOf<Value>& b) {
    Value sum = a[0] * b[0];
    for (int k = 1; k < Stokes; ++k) sum += a[k] * b[k];
    return sum;
  }

  /// Returns one pixel's symmetric matrix times a vector.
  template <class Value>
  static VectorOf<Value> times(const double* matrices, int64_t pixel, const VectorOf<Value>& v) {
    const double* m = matrices + pixel * kMatrixSize;
    if constexpr (Stokes == 1) {
      return {m[0] * v[0]};
    } else {
      return {m[0] * v[0] + m[1] * v[1] + m[2] * v[2], m[1] * v[0] + m[3] * v[1] + m[4] * v[2],
              m[2] * v[0] + m[4] * v[1] + m[5] * v[2]};
    }
  }
};

/// Calls `work` with a view that has no cells, for the arithmetic of a pixel.
template <class Work>
void with_stokes(int stokes, Work&& work) {
  stokes == 1 ? work(CellView<1, false>{}) : work(CellView<3, false>{});
}

/// Calls `work` with the `CellView` that suits the table's Stokes parameters and weights.
template <class Work>
void with_cells(const HitTable& table, Work&& work) {
  const auto call = [&]<int Stokes, bool Uniform>() {
    work(CellView<Stokes, Uniform>{table.first_cell.data(), table.cells.data(), table.cell_weights.data(),
                                   table.uniform_weight.value_or(0)});
  };
  if (table.uniform_weight) {
    call.template operator()<1, true>();
  } else if (table.stokes == 1) {
    call.template operator()<1, false>();
  } else {
    call.template operator()<3, false>();
  }
}

}  // namespace ringscan
