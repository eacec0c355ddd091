#include "solve/calibration/residuals.hpp"

#include "base/log.hpp"
#include "solve/calibration/fit_failure.hpp"

namespace ringscan {

void find_weights(const ScanTables& tables, const SegmentView& view, std::size_t segment,
                  Array<double>& weights) {
  const std::span<const double> takes_part = tables.slot_gain();
  weights.resize(tables.timeline().samples_of(segment).size());
  for (std::size_t i = 0; i < weights.size(); ++i) {
    weights[i] = (view.weights != nullptr ? view.weights[i] : view.weight) *
                 (takes_part.empty() ? 1 : takes_part[view.slots[i]]);
  }
}

void Residuals::fit(RepeatedStreams& streams, Destriping& work, Blame blame) {
  streams.start_pass();
  map_maker_.bin(streams, 1, work);
  if (blame == Blame::settings) return map_maker_.destripe({&work, 1});
  as_part_of_fit([&] { map_maker_.destripe({&work, 1}); });
}

void Residuals::fetch_sky(RepeatedStreams& streams, const Destriping& work) {
  ScanTables& tables = map_maker_.tables();
  Binner& binner = tables.binners().back();
  if (tables.binners().size() == 1) {
    slot_sky_ = binner.fetch([&map = work.destriped](int32_t pixel, double* sky) {
      for (int k = 0; k < map.components; ++k) sky[k] = std::isnan(map.at(pixel)) ? 0 : map.at(pixel, k);
    });
    return;
  }
  streams.start_pass();
  binner.start(1);
  map_maker_.comm().together([&] {
    for (std::size_t k = 0; k < tables.timeline().segments.size(); ++k) {
      const SegmentView view = tables.crossings_of(streams, k);
      const std::span values = streams.series(k);
      map_maker_.subtract_fitted(k, work, values);
      binner.add<double>(view, {values});
    }
  });
  Array<double> sums;
  binner.deliver(sums);
  slot_sky_ = tables.fetch_coupled(sums);
}

Array<double> Residuals::slot_sky() const {
  const PixelRoutes& routes = map_maker_.tables().binners().back().table();
  return {slot_sky_, slot_sky_ + (routes.slot_count + int64_t{1}) * routes.stokes};
}

void Residuals::scan(const SegmentView& view, const double* slot_sky, std::span<double> sky) const {
  const int64_t stokes = map_maker_.tables().timeline().stokes();
  for (std::size_t i = 0; i < sky.size(); ++i) {
    const double* pixel = slot_sky + stokes * view.slots[i];
    sky[i] = stokes == 1 ? pixel[0] : pixel[0] + pixel[1] * view.q[i] + pixel[2] * view.u[i];
  }
}

void Residuals::for_each(RepeatedStreams& streams, const Destriping& work,
                         const std::function<void(const FittedSegment&)>& visit) {
  ScanTables& tables = map_maker_.tables();
  const std::vector<Segment>& segments = tables.timeline().segments;
  fetch_sky(streams, work);
  streams.start_pass();
  Progress progress("taking the map from the samples", std::ssize(segments));
  map_maker_.comm().together([&] {
    for (std::size_t k = 0; k < segments.size(); ++k, progress.advance()) {
      const SegmentView view = tables.crossings_of(streams, k);
      const std::span values = streams.series(k);
      map_maker_.subtract_fitted(k, work, values);
      find_weights(tables, view, k, weights_);
      sky_.resize(values.size());
      scan(view, slot_sky_, sky_);
      std::ranges::transform(values, sky_, values.begin(), std::minus());
      visit({k, segments[k], view, weights_, sky_, values});
    }
  });
}

}  // namespace ringscan
