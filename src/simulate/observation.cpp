#include "simulate/observation.hpp"

#include "base/log.hpp"
#include "base/timer.hpp"

namespace ringscan {

Observation::Observation(const Comm& comm, Mission mission, Sky sky, bool may_replay)
    : mission_(std::move(mission)),
      may_replay_(may_replay),
      layout_{std::ssize(mission_.detectors), mission_.scan.continuous() ? 0 : mission_.scan.rings,
              comm.slab_of(mission_.scan.rings)},
      flagger_(mission_.flags, timeline_) {
  comm.together([&] {
    timeline_ = mission_.timeline(layout_.mine);
    pointing_ = mission_.pointing(timeline_);
  });
  for (const Detector& detector : mission_.detectors)
    sigmas_.push_back(mission_.raw_sigma(detector) / std::sqrt(mission_.scan.spins_per_ring));
  const auto is_hole = [](float value) { return !std::isfinite(value); };
  const auto* map = std::get_if<SkySlab>(&sky.model);
  const bool map_has_holes = comm.any(map != nullptr && std::ranges::any_of(map->values, is_hole));
  sky_ = SkySignal(comm, mission_, timeline_, *pointing_, std::move(sky), may_replay);
  if (!map_has_holes) return;
  int64_t missing = 0;
  for (std::size_t k = 0; k < timeline_.segments.size(); ++k)
    missing += std::ranges::count_if(sky_.of(k), is_hole);
  missing = comm.sum(missing);
  has_holes_ = missing > 0;
  if (has_holes_)
    log_warning(fmt::format("{} samples reach pixels where sky.map has no value, and are flagged", missing));
}

void Observation::show(const Comm& comm, Sky sky) {
  sky_ = {};
  sky_ = SkySignal(comm, mission_, timeline_, *pointing_, std::move(sky), may_replay_);
}

FlagPlace Observation::flag_place(std::size_t segment) const {
  const Segment& ring = timeline_.segments[segment];
  const std::uint32_t id = mission_.detectors[ring.detector].id;
  if (mission_.scan.continuous()) return {0, ring.index * mission_.scan.samples_per_ring, id};
  return {ring.index, 0, id};
}

void Observation::place(std::size_t segment, Placement& placement) {
  const StageTimer timer("pointing");
  pointing_->turn_to(segment, timeline_.grid.frame);
  place_samples(*pointing_, timeline_, placement);
  const std::span signal = has_holes_ ? sky_.of(segment) : std::span<const float>();
  for (int64_t s = 0; s < std::ssize(signal); ++s) {
    if (!std::isfinite(signal[s])) placement.flag({s, s + 1});
  }
  flagger_.flag(segment, flag_place(segment), placement);
  find_level(segment, placement.white);
}

void Observation::add_dipole_to(std::size_t segment, DipoleParts parts, std::span<double> values) {
  pointing_->turn_to(segment, Frame::ecliptic);
  add_dipole(*pointing_, Frame::ecliptic, parts, dipole_of(segment), values);
}

std::span<const float> Observation::sky(std::size_t segment) {
  const std::span values = sky_.of(segment);
  if (!has_holes_) return values;
  patched_.resize(values.size());
  std::ranges::transform(values, patched_.begin(),
                         [](float value) { return std::isfinite(value) ? value : 0; });
  return patched_;
}

void Observation::find_level(std::size_t segment, WhiteLevel& white) {
  white.sigma = sigmas_[timeline_.segments[segment].detector];
  white.of_sample.clear();
  flagger_.scale_noise(segment, flag_place(segment), white);
}

std::optional<double> Observation::common_sigma(const Comm& comm) {
  std::vector<double> sigmas;
  WhiteLevel white;
  for (std::size_t k = 0; k < timeline_.segments.size() && white.of_sample.empty(); ++k) {
    find_level(k, white);
    sigmas.push_back(white.sigma);
  }
  return comm.any(!white.of_sample.empty()) ? std::nullopt : comm.common_value(sigmas);
}

}  // namespace ringscan
