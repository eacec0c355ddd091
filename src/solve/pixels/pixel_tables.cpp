#include "solve/pixels/pixel_tables.hpp"

#include <cmath>

#include "base/timer.hpp"
#include "solve/pixels/cell_view.hpp"
#include "solve/pixels/sample_weights.hpp"

namespace ringscan {
namespace {

// Returns the sum of the samples' weights in each of this rank's pixels.
Array<double> total_weights(const HitTable& table) {
  Array<double> totals(table.pixels.size());
  with_cells(table, [&](auto view) {
    for (std::size_t p = 0; p < totals.size(); ++p) {
      double sum = 0;
      for (int32_t c = view.first_cell[p]; c < view.first_cell[p + 1]; ++c) sum += view.weight(c)[0];
      totals[p] = sum;
    }
  });
  return totals;
}

}  // namespace

PixelTables::PixelTables(const Comm& comm, SampleSource& source, const MapMakerOptions& options) {
  const StageTimer timer("hit_table");
  samples_ = collect_samples(comm, source);
  const bool pairs = options.weights == CrossingWeights::pairs;
  std::vector<SampleWeights> term_weights;
  if (pairs) term_weights = pair_weight_factors(comm, samples_);
  // If all samples have the same white noise, the weights of pairs have a single factor. That is a multiple
  // of the inverse variance, so the map's table serves.
  const bool same_grid = samples_.crossing_grid == samples_.grid;
  const bool shares_table = same_grid && term_weights.size() <= 1;
  if (!pairs && !shares_table) term_weights.push_back(inverse_variances(samples_));
  if (same_grid && !shares_table) samples_.crossing_pixel = samples_.pixel;

  const auto tabulate = [&](const Grid& grid, Array<int32_t> pixel, SampleWeights weights) {
    return std::make_shared<const HitTable>(
        build_hit_table(comm, samples_, grid, std::move(pixel), std::move(weights)));
  };
  const auto invert = [&](const HitTable& table) {
    return std::make_shared<const PixelCovariance>(invert_pixels(
        table, total_weights(table), samples_, [&](std::size_t k) { return table.view(samples_, k); },
        options));
  };
  table_ = tabulate(samples_.grid, std::move(samples_.pixel), inverse_variances(samples_));
  covariance_ = invert(*table_);
  binners_.emplace_back(*table_);

  if (shares_table) {
    terms_.emplace_back(table_, covariance_, options.weights, options.mask);
  } else {
    for (SampleWeights& weights : term_weights) {
      const auto table = tabulate(samples_.crossing_grid, samples_.crossing_pixel, std::move(weights));
      terms_.emplace_back(table, pairs ? nullptr : invert(*table), options.weights, options.mask);
      binners_.emplace_back(*table);
    }
    release(samples_.crossing_pixel);
  }
  set_couplings(terms_.front().coupling(), {});
}

Array<double> PixelTables::baseline_weights() const {
  const std::vector<Slab> rows = comm().slabs_from_sizes(samples_.baseline_count());
  Array<double> partial(rows.back().end, 0), mine(samples_.baseline_count());
  for (const Crossings& term : terms_) term.add_weights(partial);
  comm().sum_and_scatter(partial.data(), mine.data(), rows);
  return mine;
}

SkyMap PixelTables::hits() {
  SkyMap map{table_->grid, table_->pixels, 1, Array<double>(table_->pixels.size())};
  for (int64_t p = 0; p < map.pixels.size(); ++p) map.at(p) = table_->hits(p);
  return map;
}

void PixelTables::add(SampleSource& source, std::size_t segment, const ValuesObserver& observe,
                      double* baseline_sums) {
  const auto add_values = [&](const auto& values) {
    binners_.front().add(table_->view(samples_, segment), values);
    for (std::size_t t = 0; t < terms_.size() && baseline_sums != nullptr; ++t) {
      const SegmentView view = terms_[t].table().view(samples_, segment);
      if (!crossings_share_table()) binners_[t + 1].add(view, values);
      add_baseline_sums(samples_, segment, view, terms_[t].slot_gain(), values.first, baseline_sums);
    }
    if (observe) observe(values);
  };
  std::visit(add_values, source.values(segment));
}

TableCounts PixelTables::counts() {
  const HitTable& crossings = terms_.front().table();
  return {terms_.front().pairs(), std::ssize(crossings.cells), crossings.pixels.size()};
}

}  // namespace ringscan
