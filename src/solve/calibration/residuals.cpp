#include "solve/calibration/residuals.hpp"

#include "base/log.hpp"
#include "solve/calibration/fit_failure.hpp"

namespace ringscan {

void find_weights(const ScanTables& tables, const SegmentView& view, std::size_t segment,
                  Array<double>& weights) {
  const std::span<const double> takes_part = tables.slot_gain();
  const int64_t length = tables.timeline().samples_of(segment).size();
  view.weights != nullptr ? weights.assign(view.weights, view.weights + length)
                          : weights.assign(length, view.weight);
  if (takes_part.empty()) return;
  for (int64_t i = 0; i < length && view.run_slots.empty(); ++i) weights[i] *= takes_part[view.slots[i]];
  for (std::size_t run = 0, first = 0; run < view.run_slots.size(); first += view.run_lengths[run++]) {
    const double gain = takes_part[view.run_slots[run]];
    if (gain != 1) std::fill_n(&weights[first], view.run_lengths[run], gain * view.weight);
  }
}

void scan_slots(const SegmentView& view, int64_t stokes, const double* slot_sky, std::span<double> sky) {
  constexpr std::size_t kAhead = 64;
  for (std::size_t i = 0; i < sky.size(); ++i) {
    if (i + kAhead < sky.size()) __builtin_prefetch(slot_sky + stokes * view.slots[i + kAhead]);
    const double* pixel = slot_sky + stokes * view.slots[i];
    sky[i] = stokes == 1 ? pixel[0] : pixel[0] + pixel[1] * view.q[i] + pixel[2] * view.u[i];
  }
}

void Residuals::bin(Members batch) {
  std::vector<StreamToBin> to_bin;
  for (const MappedStreams& member : batch) {
    if (member.streams.bin_from_sums(member.work)) continue;
    member.streams.start_pass();
    to_bin.push_back({member.streams, 1, member.work});
    if (to_bin.size() == members_per_pass(batch)) map_maker_.bin(std::exchange(to_bin, {}));
  }
}

// The map-maker takes a batch that lies side by side, so the members lend it their work.
void Residuals::destripe(Members batch) {
  std::vector<Destriping> lent(batch.size());
  const auto swap_all = [&] {
    for (std::size_t k = 0; k < batch.size(); ++k) std::swap(lent[k], batch[k].work);
  };
  swap_all();
  try {
    map_maker_.destripe(lent);
  } catch (...) {
    swap_all();
    throw;
  }
  swap_all();
}

void Residuals::fit(RepeatedStreams& streams, Destriping& work, Blame blame) {
  const std::array alone{MappedStreams{streams, work}};
  bin(alone);
  blame == Blame::settings ? destripe(alone) : as_part_of_fit([&] { destripe(alone); });
}

std::vector<std::exception_ptr> Residuals::fit_each(Members batch) {
  std::vector<std::exception_ptr> failures(batch.size());
  if (batch.empty()) return failures;
  bin(batch);
  try {
    as_part_of_fit([&] { destripe(batch); });
  } catch (const FitFailure&) {
    if (batch.size() == 1) return {std::current_exception()};
    // A batch fails as a whole, so only solving each member alone shows which are at fault.
    for (std::size_t k = 0; k < batch.size(); ++k) {
      batch[k].work.equations.warm = false;
      failures[k] = fit_each(batch.subspan(k, 1)).front();
    }
  }
  return failures;
}

const double* Residuals::fetch_slot_sky(const MappedStreams& member) {
  ScanTables& tables = map_maker_.tables();
  Binner& binner = tables.binners().back();
  if (tables.binners().size() == 1) {
    return binner.fetch([&map = member.work.destriped](int32_t pixel, double* sky) {
      for (int k = 0; k < map.components; ++k) sky[k] = std::isnan(map.at(pixel)) ? 0 : map.at(pixel, k);
    });
  }
  // The crossings have pixels of their own, in which the destriped streams must be binned first.
  member.streams.start_pass();
  binner.start(1);
  map_maker_.comm().together([&] {
    for (std::size_t k = 0; k < tables.timeline().segments.size(); ++k) {
      const SegmentView view = tables.crossings_of(member.streams, k);
      const std::span values = member.streams.series(k);
      map_maker_.subtract_fitted(k, member.work, values);
      binner.add<double>(view, {values});
    }
  });
  Array<double> sums;
  binner.deliver(sums);
  return tables.fetch_coupled(sums);
}

Array<double> Residuals::copy_slot_sky(const MappedStreams& member) {
  const PixelRoutes& routes = map_maker_.tables().binners().back().table();
  const double* sky = fetch_slot_sky(member);
  Array<double> copy;
  map_maker_.comm().together(
      [&] { copy.assign(sky, sky + (routes.slot_count + int64_t{1}) * routes.stokes); });
  return copy;
}

void Residuals::for_each(Members batch, const std::function<void(std::size_t, const FittedSegment&)>& visit,
                         const std::function<bool(std::size_t)>& is_wanted) {
  ScanTables& tables = map_maker_.tables();
  const Timeline& timeline = tables.timeline();
  const std::size_t width = members_per_pass(batch);
  for (std::size_t first = 0; first < batch.size(); first += width) {
    const Members pass = batch.subspan(first, width);
    // The binner has room for the sky of one member, so the others need copies.
    std::vector<Array<double>> copies;
    for (const MappedStreams& member : pass.first(width - 1)) copies.push_back(copy_slot_sky(member));
    const double* last_sky = fetch_slot_sky(pass.back());
    for (const MappedStreams& member : pass) member.streams.start_pass();

    Progress progress("taking the map from the samples", std::ssize(timeline.segments));
    map_maker_.comm().together([&] {
      for (std::size_t k = 0; k < timeline.segments.size(); ++k, progress.advance()) {
        if (is_wanted && !is_wanted(k)) continue;
        const SegmentView view = tables.crossings_of(pass.front().streams, k);
        find_weights(tables, view, k, weights_);
        sky_.resize(weights_.size());
        for (std::size_t m = 0; m < width; ++m) {
          const std::span values = pass[m].streams.series(k);
          map_maker_.subtract_fitted(k, pass[m].work, values);
          scan_slots(view, timeline.stokes(), m < copies.size() ? copies[m].data() : last_sky, sky_);
          std::ranges::transform(values, sky_, values.begin(), std::minus());
          visit(first + m, {k, timeline.segments[k], view, weights_, sky_, values});
        }
      }
    });
  }
}

}  // namespace ringscan
