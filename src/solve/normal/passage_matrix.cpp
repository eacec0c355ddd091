#include "solve/normal/passage_matrix.hpp"

#include <algorithm>
#include <cmath>

#include "solve/normal/slot_lanes.hpp"
#include "solve/pixels/cell_view.hpp"

namespace ringscan {

void PassageMatrix::bin(std::size_t term, std::span<const double> x, Precision /*precision*/,
                        Binner& binner) const {
  by_time_.crossings(term).project(x, binner.sums());
}

void PassageMatrix::scan(std::size_t term, const double* sky, std::span<const double> x,
                         Precision /*precision*/, std::span<double> y) const {
  if (term == 0) std::ranges::transform(weights_, x, y.begin(), std::multiplies());
  by_time_.crossings(term).subtract_scanned(sky, y);
}

void PassageMatrix::bin_for_map(std::span<const double> x, Precision /*precision*/, Binner& binner,
                                Array<double>& means) const {
  by_time_.map_table().project(x, binner.sums());
  means.assign(x.begin(), x.end());
}

void PassageMatrix::bin_lanes(std::size_t term, const float* x, double factor, float* sums) const {
  bin_passages_in_lanes(by_time_.crossings(term).segments(), by_time_.crossings().stokes, factor, x, sums);
}

PerLane PassageMatrix::scan_lanes(std::size_t term, const float* sky, const float* x, double factor,
                                  float* y) const {
  return scan_passages_in_lanes(by_time_.crossings(term).segments(), by_time_.crossings().stokes, factor,
                                term == 0 ? weights_.data() : nullptr, sky, x, y);
}

void PassageMatrix::start_rhs(Destriping& work) {
  work.equations.rhs = work.baseline_sums;
  // The last term goes first, since fetching a sky overwrites its binner.
  for (std::size_t term = term_count(); term-- > 0;)
    by_time_.crossings(term).subtract_scanned(
        tables_.fetch_coupled(tables_.crossing_sums(term, work.total.values)), work.equations.rhs);
}

Array<double> PassageMatrix::sky_diagonal() const {
  const PassageTable& table = by_time_.crossings();
  // Single precision serves a preconditioner. The variance keeps any covariance within its range.
  const double sigma = tables_.segment_sigmas().empty() ? 0 : tables_.segment_sigmas().front();
  const double variance = by_time_.weighs_pairs() ? 1 : tables_.comm().max(sigma * sigma);
  const int width = table.stokes == 1 ? 1 : 6;
  const Array<float> couplings = table.ask<float>(width, [&](int32_t pixel, float* matrix) {
    const double* coupling = tables_.coupling(pixel);
    for (int k = 0; k < width; ++k)
      matrix[k] = coupling != nullptr ? static_cast<float>(coupling[k] / variance) : 0;
  });
  Array<double> result(weights_.size(), 0);
  for (std::size_t term = 0; term < term_count(); ++term) {
    double* diagonal = result.data();
    for (const Passages& passages : by_time_.crossings(term).segments()) {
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
          *diagonal++ -= weights.factor * variance * weights.factor * coupled;
        }
      });
    }
  }
  return result;
}

}  // namespace ringscan
