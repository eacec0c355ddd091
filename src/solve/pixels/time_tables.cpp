#include "solve/pixels/time_tables.hpp"

#include <utility>

#include "base/log.hpp"
#include "base/timer.hpp"
#include "solve/pixels/cell_view.hpp"

namespace ringscan {
namespace {

// Keeps only the first Stokes parameter of each pixel.
Array<double> intensities(Array<double> sums, int stokes) {
  if (stokes == 1) return sums;
  Array<double> firsts(sums.size() / stokes);
  for (std::size_t p = 0; p < firsts.size(); ++p) firsts[p] = sums[p * stokes];
  return firsts;
}

}  // namespace

TimeTables::TimeTables(const Comm& comm, SampleSource& source, const MapMakerOptions& options)
    : source_(source),
      timeline_(source.timeline()),
      holds_samples_(options.solver.layout != CrossingLayout::streamed) {
  const StageTimer timer("hit_table");

  tables_.emplace_back(comm, timeline_, false, holds_samples_);
  if (timeline_.has_finer_crossings()) tables_.emplace_back(comm, timeline_, true, holds_samples_);
  comm.together([&] {
    Progress progress("placing the samples", std::ssize(timeline_.segments));
    for (std::size_t k = 0; k < timeline_.segments.size(); ++k, progress.advance()) {
      source.place(k, placement_);
      for (PassageTable& table : tables_) table.append(placement_);
      sigmas_.push_back(placement_.white.sigma);
    }
  });
  for (PassageTable& table : tables_) {
    table.finish();
    binners_.emplace_back(table);
    const auto view_of = [&](std::size_t k) {
      if (table.needs_placement(k)) source.place(k, placement_);
      return table.view(k, placement_, false);
    };
    covariances_.push_back(
        invert_pixels(table, total_weights(binners_.size() - 1), timeline_, view_of, options));
  }

  if (!comm.any(timeline_.polarised || !weighs_evenly())) common_sigma_ = comm.common_value(sigmas_);
  set_couplings(
      covariances_.back().matrices.data(),
      options.mask ? options.mask->kept_pixels(crossings().grid, crossings().pixels) : std::vector<bool>());
  const bool has_flags = comm.any(std::ranges::any_of(crossings().segments(), &Passages::has_flags));
  if (!options.mask && !has_flags && covariances_.back().ill_conditioned == 0) return;
  slot_gain_ = crossings().ask<double>(
      1, [this](int32_t pixel, double* gain) { *gain = coupling(pixel) != nullptr ? 1 : 0; });
}

bool TimeTables::weighs_evenly() const {
  return slot_gain_.empty() &&
         std::ranges::all_of(crossings().segments(), [](const Passages& each) { return each.sums.empty(); });
}

Array<double> TimeTables::baseline_weights() const {
  Array<double> result;
  result.reserve(timeline_.baseline_count());
  for (const Passages& passages : crossings().segments()) {
    with_weights(passages, crossings().stokes, [&](auto weights) {
      int64_t i = 0;
      for (const int64_t end : passages.ends) {
        double sum = 0;
        for (; i < end; ++i) sum += takes_part(passages.slot[i]) ? weights(i).intensity : 0;
        result.push_back(weights.factor * sum);
      }
    });
  }
  return result;
}

SegmentView TimeTables::view_with(SampleSource& source, std::size_t segment, PassageTable& table) {
  if (table.needs_placement(segment)) place_again(source, segment);
  return table.view(segment, placement_, true);
}

Array<double> TimeTables::total_weights(std::size_t table) {
  Array<double> sums;
  Binner binner(tables_[table]);
  binner.start(1);
  tables_[table].project(Array<double>(timeline_.baseline_count(), 1), binner.sums());
  binner.deliver(sums);
  return intensities(std::move(sums), timeline_.stokes());
}

Array<double> TimeTables::hits_in(std::size_t table) {
  if (common_sigma_) {
    Array<double> hits(covariances_[table].matrices.size());
    std::ranges::transform(covariances_[table].matrices, hits.begin(), [this](double variance) {
      return variance > 0 ? std::floor(*common_sigma_ * *common_sigma_ / variance + 0.5) : 0;
    });
    return hits;
  }
  Binner& binner = binners_[table];
  binner.start(1);
  with_stokes(timeline_.stokes(), [&](auto pixel) {
    for_each_distinct(tables_[table].segments(), [&](const Passages& passages, int copies) {
      for (std::size_t b = 0; b < passages.ends.size(); ++b) {
        for_each_slot<pixel.kStokes>(passages, b, binner.sums(),
                                     [&](int64_t i, double* sum) { *sum += copies * passages.hits[i]; });
      }
    });
  });
  Array<double> sums;
  binner.deliver(sums);
  return intensities(std::move(sums), timeline_.stokes());
}

void TimeTables::add(SampleSource& source, std::size_t segment, const ValuesObserver& observe,
                     double* baseline_sums) {
  if (tables_.front().needs_placement(segment) ||
      (baseline_sums != nullptr && tables_.back().needs_placement(segment)))
    place_again(source, segment);
  const auto add_values = [&](const auto& values) {
    SegmentView view = tables_.front().view(segment, placement_, !slot_gain_.empty());
    binners_.front().add(view, values);
    if (baseline_sums != nullptr && tables_.size() > 1) {
      view = tables_.back().view(segment, placement_, !slot_gain_.empty());
      binners_.back().add(view, values);
    }
    if (baseline_sums != nullptr)
      add_baseline_sums(timeline_, segment, view, slot_gain_, values.first, baseline_sums);
    if (observe) observe(values);
  };
  std::visit(add_values, source.values(segment));
}

// The pairs that cross are all pairs in a pixel, less those within one baseline. A baseline may pass through
// a pixel more than once.
TableCounts TimeTables::counts() {
  TableCounts counts{0, 0, crossings().pixels.size()};
  int64_t pixel = 0;
  for (const double hits : hits_in(tables_.size() - 1))
    counts.pairs += coupling(pixel++) != nullptr ? hits * hits / 2 : 0;
  // A slot's mark is its hits from the latest baseline to visit it, plus the hits of all earlier baselines in
  // all slots. Marks from earlier baselines are thus at most `before`, and never need to be cleared.
  Array<int64_t> marks(crossings().slot_count, 0);
  int64_t squares = 0, before = 0;
  for_each_distinct(crossings().segments(), [&](const Passages& passages, int copies) {
    counts.entries += copies * std::ssize(passages.slot);
    for (std::size_t b = 0; b < passages.ends.size(); ++b) {
      int64_t sum = 0, seen = 0;
      for_each_slot<1>(passages, b, marks.data(), [&, before](int64_t i, int64_t* mark) {
        const int64_t hits = passages.hits[i], earlier = std::max<int64_t>(*mark - before, 0);
        *mark = before + earlier + hits;
        seen += hits;
        sum += takes_part(passages.slot[i]) ? hits * (hits + 2 * earlier) : 0;
      });
      squares += copies * sum;
      before += seen;
    }
  });
  counts.pairs = comm().sum(counts.pairs - static_cast<double>(squares) / 2);
  return counts;
}

}  // namespace ringscan
