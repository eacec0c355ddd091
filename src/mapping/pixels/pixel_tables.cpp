#include "mapping/pixels/pixel_tables.hpp"

#include <cmath>

#include "core/timer.hpp"
#include "mapping/pixels/cell_view.hpp"
#include "mapping/pixels/sample_weights.hpp"

namespace ringscan {

PixelTables::PixelTables(const Comm& comm, SampleSource& source, const MapMakerOptions& options) {
  const StageTimer timer("hit_table");
  samples_ = collect_samples(comm, source);
  const bool pairs = options.weights == CrossingWeights::pairs;
  std::vector<SampleWeights> term_weights;
  if (pairs) term_weights = pair_weight_factors(comm, samples_);
  // With equal E the one factor is a multiple of the inverse variance, so the map's table serves.
  const bool same_grid = samples_.crossing_grid == samples_.grid;
  const bool shares_table = same_grid && term_weights.size() <= 1;
  if (!pairs && !shares_table) term_weights.push_back(inverse_variances(samples_));
  if (same_grid && !shares_table) samples_.crossing_pixel = samples_.pixel;

  const auto tabulate = [&](const Grid& grid, Array<int32_t> pixel, SampleWeights weights) {
    return std::make_shared<const HitTable>(
        build_hit_table(comm, samples_, grid, std::move(pixel), std::move(weights)));
  };
  const auto invert = [&](const HitTable& table) {
    return std::make_shared<const PixelCovariance>(invert_pixels(table, samples_, options.max_condition));
  };
  table_ = tabulate(samples_.grid, std::move(samples_.pixel), inverse_variances(samples_));
  covariance_ = invert(*table_);
  binners_.emplace_back(*table_, samples_);

  if (shares_table) {
    terms_.emplace_back(table_, covariance_, samples_, options.weights, options.mask);
  } else {
    for (SampleWeights& weights : term_weights) {
      const auto table = tabulate(samples_.crossing_grid, samples_.crossing_pixel, std::move(weights));
      terms_.emplace_back(table, pairs ? nullptr : invert(*table), samples_, options.weights, options.mask);
      binners_.emplace_back(*table, samples_);
    }
    release(samples_.crossing_pixel);
  }
}

const Array<double>& PixelTables::crossing_sums(std::size_t term, const Array<double>& map_sums) {
  if (crossings_share_table()) return map_sums;
  binners_[term + 1].deliver(crossing_sums_);
  return crossing_sums_;
}

void PixelTables::normalise(SkyMap& sums) const {
  with_cells(*table_, [&, matrices = covariance_->matrices.data()](auto view) {
    for (int64_t p = 0; p < sums.pixels.size(); ++p) {
      const auto value = view.times(matrices, p, view.load(sums.values.data(), p));
      const bool solved = matrices[p * view.kMatrixSize] > 0;
      for (int k = 0; k < view.kStokes; ++k)
        sums.values[p * view.kStokes + k] = solved ? value[k] : std::nan("");
    }
  });
}

SkyMap PixelTables::hits() const {
  SkyMap map{table_->grid, table_->pixels, 1, Array<double>(table_->pixels.size())};
  for (int64_t p = 0; p < map.pixels.size(); ++p) map.at(p) = table_->hits(p);
  return map;
}

SkyMap PixelTables::sensitivity() const {
  constexpr std::array<int, 3> kDiagonal{0, 3, 5};
  SkyMap map = empty_map();
  map.values.resize(map.pixels.size() * map.components);
  const int width = map.components == 1 ? 1 : 6;
  for (int64_t p = 0; p < map.pixels.size(); ++p) {
    for (int k = 0; k < map.components; ++k) {
      const double variance = covariance_->matrices[p * width + kDiagonal[k]];
      map.at(p, k) = variance > 0 ? std::sqrt(variance) : std::nan("");
    }
  }
  return map;
}

}  // namespace ringscan
