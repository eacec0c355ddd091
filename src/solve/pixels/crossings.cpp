#include "solve/pixels/crossings.hpp"

#include "solve/pixels/cell_view.hpp"

namespace ringscan {

Crossings::Crossings(std::shared_ptr<const HitTable> table, std::shared_ptr<const PixelCovariance> covariance,
                     CrossingWeights weighting, const std::optional<CrossingMask>& mask)
    : table_(std::move(table)), covariance_(std::move(covariance)), weighting_(weighting) {
  const Slab pixels = table_->pixels;
  const bool pairs = weighting == CrossingWeights::pairs;
  // The spare entry keeps the array from being empty on a rank without pixels, where `coupling()` would then
  // read a covariance that pairs do not have.
  if (pairs) coupling_.assign(pixels.size() + 1, 1);
  if (mask) {
    if (!pairs) coupling_ = covariance_->matrices;
    const std::vector<bool> kept = mask->kept_pixels(table_->grid, pixels);
    const int width = matrix_size(table_->stokes);
    for (int64_t p = 0; p < pixels.size(); ++p) {
      if (!kept[p]) std::fill_n(&coupling_[p * width], width, 0);
    }
  }
  if (!pairs && !mask && covariance_->ill_conditioned == 0 && !table_->comm.any(table_->has_flags)) return;
  slot_gain_ = table_->ask<double>(1, [this](int32_t pixel, double* value) { *value = gain(pixel); });
}

double Crossings::gain(int64_t local_pixel) const {
  if (!takes_part(local_pixel)) return 0;
  if (weighting_ == CrossingWeights::ml) return 1;
  double total = 0;
  with_cells(*table_, [&](auto view) {
    for (int32_t c = view.first_cell[local_pixel]; c < view.first_cell[local_pixel + 1]; ++c)
      total += view.weight(c)[0];
  });
  return total;
}

void Crossings::add_weights(std::span<double> weights) const {
  with_cells(*table_, [&](auto view) {
    for (int64_t p = 0; p < table_->pixels.size(); ++p) {
      const double pixel_gain = gain(p);
      for (int32_t c = view.first_cell[p]; c < view.first_cell[p + 1]; ++c)
        weights[view.cells[c].baseline] += pixel_gain * view.weight(c)[0];
    }
  });
}

void Crossings::subtract_coupled_diagonal(std::span<double> diagonal) const {
  with_cells(*table_, [&, matrices = coupling()](auto view) {
    for (int64_t p = 0; p < table_->pixels.size(); ++p) {
      for (int32_t c = view.first_cell[p]; c < view.first_cell[p + 1]; ++c) {
        const auto weight = view.weight(c);
        diagonal[view.cells[c].baseline] -= view.dot(weight, view.times(matrices, p, weight));
      }
    }
  });
}

double Crossings::pairs() const {
  double count = 0;
  for (int64_t p = 0; p < table_->pixels.size(); ++p) {
    if (!takes_part(p)) continue;
    int64_t earlier = 0, in_pixel = 0;
    for (int32_t c = table_->first_cell[p]; c < table_->first_cell[p + 1]; ++c) {
      in_pixel += earlier * table_->cells[c].hits;
      earlier += table_->cells[c].hits;
    }
    count += static_cast<double>(in_pixel);
  }
  return table_->comm.sum(count);
}

}  // namespace ringscan
