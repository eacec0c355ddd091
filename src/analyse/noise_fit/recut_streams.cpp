#include "analyse/noise_fit/recut_streams.hpp"

namespace ringscan {
namespace {

// Returns the lowest and the highest of the noise levels that do not stand out among `sigmas`, which are
// positive. At least two fifths lie between them, as do all whose logarithm is within `alike` of the
// median's.
std::pair<double, double> usual_range(std::vector<double> sigmas, double alike) {
  constexpr double kReach = 4;
  if (sigmas.empty()) return {0, INFINITY};
  const auto quantile = [&](int64_t tenths) {
    const auto place = sigmas.begin() + std::ssize(sigmas) * tenths / 10;
    std::ranges::nth_element(sigmas, place);
    return *place;
  };
  const double median = quantile(5);
  for (double& each : sigmas) each = std::abs(std::log(each / median));
  const double factor = std::exp(std::max(alike, kReach * quantile(4)));
  return {median / factor, median * factor};
}

}  // namespace

void RecutStreams::place_all(std::size_t segment, Placement& placement) {
  source_->place(segment, placement);
  if (!placement.crossing_pixel.empty()) placement.pixel.swap(placement.crossing_pixel);
  placement.crossing_pixel.clear();
  if (pointing_ == nullptr) return;
  fine_pixels_.resize(placement.pixel.size());
  timeline_.grid.pixels(*pointing_->directions(segment), fine_pixels_);
  std::ranges::transform(placement.pixel, fine_pixels_, placement.pixel.begin(),
                         [](int32_t coarse, int32_t fine) { return coarse < 0 ? -1 : fine; });
}

Values RecutStreams::values(std::size_t segment) {
  const auto without_lines = [&]<class T>(const SegmentValues<T>& streams) -> Values {
    if (!lines_.has_any(segment)) return SegmentValues<T>{streams.first};
    values_.assign(streams.first.begin(), streams.first.end());
    lines_.subtract(segment, values_);
    return SegmentValues<double>{values_};
  };
  return std::visit(without_lines, source_->values(segment));
}

void flag_odd_levels(Placement& placement) {
  constexpr double kAlike = 0.01;
  const Array<double>& sigmas = placement.white.of_sample;
  if (sigmas.empty()) return;
  std::vector<double> unflagged;
  for (std::size_t i = 0; i < sigmas.size(); ++i) {
    if (placement.pixel[i] >= 0) unflagged.push_back(sigmas[i]);
  }
  const auto [lowest, highest] = usual_range(std::move(unflagged), kAlike);
  for (int64_t i = 0; i < std::ssize(sigmas); ++i) {
    if (sigmas[i] < lowest || sigmas[i] > highest) placement.flag({i, i + 1});
  }
}

std::vector<std::pair<double, double>> usual_segment_levels(const Comm& comm, const Timeline& timeline,
                                                            std::span<const double> levels,
                                                            std::size_t detectors) {
  constexpr double kAlike = 0.1;
  std::vector<int32_t> owners(levels.size());
  std::ranges::transform(timeline.segments, owners.begin(), &Segment::detector);
  owners = comm.concatenate<int32_t>(owners);
  const std::vector<double> all = comm.concatenate<double>(levels);
  std::vector<std::vector<double>> of_detector(detectors);
  for (std::size_t k = 0; k < all.size(); ++k) {
    if (all[k] > 0) of_detector[owners[k]].push_back(all[k]);
  }
  std::vector<std::pair<double, double>> ranges(detectors);
  for (std::size_t d = 0; d < detectors; ++d) ranges[d] = usual_range(std::move(of_detector[d]), kAlike);
  return ranges;
}

}  // namespace ringscan
