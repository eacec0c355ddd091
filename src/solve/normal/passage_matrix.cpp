#include "solve/normal/passage_matrix.hpp"

#include <algorithm>
#include <cmath>

#include "solve/normal/slot_lanes.hpp"
#include "solve/pixels/cell_view.hpp"

namespace ringscan {

void PassageMatrix::bin(std::span<const double> x, Precision /*precision*/, Binner& binner) const {
  by_time_.crossings().project(x, binner.sums());
}

void PassageMatrix::scan(const double* sky, std::span<const double> x, Precision /*precision*/,
                         std::span<double> y) const {
  std::ranges::transform(weights_, x, y.begin(), std::multiplies());
  by_time_.crossings().subtract_scanned(sky, y);
}

void PassageMatrix::bin_for_map(std::span<const double> x, Precision /*precision*/, Binner& binner,
                                Array<double>& means) const {
  by_time_.map_table().project(x, binner.sums());
  means.assign(x.begin(), x.end());
}

void PassageMatrix::bin_lanes(const float* x, double factor, float* sums) const {
  bin_passages_in_lanes(by_time_.crossings().segments(), by_time_.crossings().stokes, factor, x, sums);
}

PerLane PassageMatrix::scan_lanes(const float* sky, const float* x, double factor, float* y) const {
  return scan_passages_in_lanes(by_time_.crossings().segments(), by_time_.crossings().stokes, factor,
                                weights_.data(), sky, x, y);
}

void PassageMatrix::start_rhs(Destriping& work) {
  work.equations.rhs = work.baseline_sums;
  by_time_.crossings().subtract_scanned(tables_.fetch_coupled(tables_.crossing_sums(0, work.total.values)),
                                        work.equations.rhs);
}

Array<double> PassageMatrix::sky_diagonal() const {
  const PassageTable& table = by_time_.crossings();
  // Single precision serves a preconditioner. The variance keeps any covariance within its range.
  const double variance = tables_.comm().max(
      tables_.segment_sigmas().empty() ? 0 : std::pow(tables_.segment_sigmas().front(), 2));
  const int width = table.stokes == 1 ? 1 : 6;
  const Array<float> couplings = table.ask<float>(width, [&](int32_t pixel, float* matrix) {
    const double* coupling = tables_.coupling(pixel);
    for (int k = 0; k < width; ++k)
      matrix[k] = coupling != nullptr ? static_cast<float>(coupling[k] / variance) : 0;
  });
  Array<double> result(weights_.size());
  double* diagonal = result.data();
  for (const Passages& passages : table.segments()) {
    with_weights(passages, table.stokes, [&](auto weights) {
      using Pixel = CellView<decltype(weights)::kStokes, false>;
      int64_t i = 0;
      for (const int64_t end : passages.ends) {
        double coupled = 0;
        for (; i < end; ++i) {
          std::array<double, Pixel::kMatrixSize> matrix;
          std::copy_n(&couplings[int64_t{passages.slot[i]} * Pixel::kMatrixSize], matrix.size(),
                      matrix.begin());
          const auto weight = weights(i).with_unit(weights.unit);
          coupled += Pixel::dot(weight, Pixel::times(matrix.data(), 0, weight));
        }
        *diagonal++ = -weights.factor * variance * weights.factor * coupled;
      }
    });
  }
  return result;
}

}  // namespace ringscan
