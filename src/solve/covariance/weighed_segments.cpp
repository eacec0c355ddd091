#include "solve/covariance/weighed_segments.hpp"

#include <numeric>

#include "base/log.hpp"

namespace ringscan {
namespace {

double sample_weight(const SegmentView& view, int64_t sample) {
  return view.weights != nullptr ? view.weights[sample] : view.weight;
}

double crossing_weight(const SegmentView& view, std::span<const double> gains, int64_t sample) {
  return sample_weight(view, sample) * (gains.empty() ? 1 : gains[view.slots[sample]]);
}

bool share_common_mode(const Segment& one, const Segment& other) {
  return !one.common.is_white() && one.start_s == other.start_s && one.index == other.index;
}

}  // namespace

WeighedSegments::WeighedSegments(MapMaker& map_maker, SampleSource& source, bool optimal,
                                 std::vector<double> detector_sigmas)
    : tables_(map_maker.tables()),
      source_(source),
      optimal_(optimal),
      detector_sigmas_(std::move(detector_sigmas)),
      numbers_(tables_.comm().slabs_from_sizes(std::ssize(tables_.timeline().segments))) {
  const Comm& comm = tables_.comm();
  const Timeline& timeline = tables_.timeline();
  const SkyMap sensitivity = tables_.sensitivity();
  map_unknowns_.assign(timeline.grid.pixel_count(), 0);
  for (int64_t p = 0; p < sensitivity.pixels.size(); ++p)
    map_unknowns_[sensitivity.pixels.begin + p] = std::isnan(sensitivity.at(p)) ? 0 : 1;
  crossing_unknowns_.assign(timeline.has_finer_crossings() ? timeline.crossing_grid.pixel_count() : 0, 0);

  has_crossings_.assign(timeline.segments.size(), 0);
  double largest_weight = 0, least_gain = INFINITY;
  comm.together([&] {
    for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
      source_.place(k, placement_);
      const SegmentView in_map = tables_.view(k, Table::map), view = tables_.view(k, Table::crossings);
      for (int64_t i = 0; i < std::ssize(placement_.pixel); ++i) {
        if (placement_.pixel[i] < 0) continue;
        largest_weight = std::max(largest_weight, sample_weight(in_map, i));
        const double weight = crossing_weight(view, tables_.slot_gain(), i);
        if (weight == 0) continue;
        has_crossings_[k] = 1;
        least_gain = std::min(least_gain, weight / sample_weight(in_map, i));
        if (!crossing_unknowns_.empty()) crossing_unknowns_[placement_.crossing_pixel[i]] = 1;
      }
    }
  });
  has_crossings_ = comm.concatenate<int32_t>(has_crossings_);
  sigma_unit_ = 1 / std::sqrt(comm.max(largest_weight));
  least_gain_ = comm.min(least_gain);
  for (std::vector<int32_t>* unknowns : {&map_unknowns_, &crossing_unknowns_}) {
    comm.combine(*unknowns);
    for (int32_t& each : *unknowns) each = each > 0 ? unknown_pixels_++ : -1;
  }
}

// A pixel of the map that is no crossing must not pull on the baselines, so its samples get a tiny weight.
double WeighedSegments::weigh(std::size_t segment, std::vector<WeighedSample>& samples) {
  constexpr double kBystander = 1e-4;
  source_.place(segment, placement_);
  const SegmentView in_map = tables_.view(segment, Table::map),
                    view = tables_.view(segment, Table::crossings);
  const double unit = sigma_unit_ * sigma_unit_;
  std::vector<double> sigmas;
  for (int64_t i = 0; i < std::ssize(placement_.pixel); ++i) {
    WeighedSample& sample = samples.emplace_back();
    if (placement_.pixel[i] < 0) continue;
    const double weight = unit * sample_weight(in_map, i);
    const double crossing = unit * crossing_weight(view, tables_.slot_gain(), i) / least_gain_;
    const int32_t pixel = map_unknowns_[placement_.pixel[i]];
    const bool finer = !crossing_unknowns_.empty();
    if (crossing > 0)
      sample.terms[0] = {finer ? crossing_unknowns_[placement_.crossing_pixel[i]] : pixel,
                         static_cast<float>(crossing)};
    if (pixel >= 0 && (finer || crossing == 0))
      sample.terms[1] = {pixel, static_cast<float>(kBystander * weight)};
    if (tables_.timeline().polarised) std::tie(sample.q, sample.u) = std::pair(in_map.q[i], in_map.u[i]);
    sample.sigma = static_cast<float>(sigmas.emplace_back(1 / std::sqrt(weight)));
  }
  if (!optimal_ || sigmas.empty()) return tables_.segment_sigmas()[segment] / sigma_unit_;
  const auto median = sigmas.begin() + std::ssize(sigmas) / 2;
  std::ranges::nth_element(sigmas, median);
  return *median;
}

// The ranks exchange about a million samples at a time.
void WeighedSegments::for_each(const std::function<void(std::span<const WeighedSegment>)>& visit) {
  const Comm& comm = tables_.comm();
  const Timeline& timeline = tables_.timeline();
  const std::vector<Segment>& own = timeline.segments;
  const int64_t most_samples = (int64_t{1} << 20) / comm.size();
  Progress progress("the noise between pixels", numbers_.back().end);
  for (std::size_t next = 0; comm.any(next < own.size());) {
    std::vector<WeighedSegment> segments;
    std::vector<WeighedSample> samples;
    std::vector<int32_t> lengths;
    comm.together([&] {
      for (; next < own.size() &&
             (std::ssize(samples) < most_samples || share_common_mode(own[next - 1], own[next]));
           ++next) {
        const double noise_sigma =
            detector_sigmas_.empty() ? tables_.segment_sigmas()[next] : detector_sigmas_[own[next].detector];
        segments.push_back({own[next],
                            numbers_[comm.rank()].begin + static_cast<int64_t>(next),
                            {},
                            {},
                            weigh(next, samples),
                            noise_sigma / sigma_unit_});
        timeline.for_each_baseline(next, [&](int64_t /*baseline*/, Slab part) {
          lengths.push_back(static_cast<int32_t>(part.size()));
        });
      }
    });
    segments = comm.concatenate<WeighedSegment>(segments);
    samples = comm.concatenate<WeighedSample>(samples);
    lengths = comm.concatenate<int32_t>(lengths);

    std::span<const WeighedSample> samples_left = samples;
    std::span<const int32_t> lengths_left = lengths;
    for (WeighedSegment& each : segments) {
      each.baseline_lengths = lengths_left.first(each.segment.baselines.size());
      each.samples =
          samples_left.first(std::reduce(each.baseline_lengths.begin(), each.baseline_lengths.end()));
      lengths_left = lengths_left.subspan(each.baseline_lengths.size());
      samples_left = samples_left.subspan(each.samples.size());
    }
    comm.together([&] {
      for (auto first = segments.begin(), end = first; first != segments.end(); first = end) {
        end = std::find_if(first + 1, segments.end(), [&](const WeighedSegment& each) {
          return !share_common_mode(first->segment, each.segment) ||
                 each.samples.size() != first->samples.size();
        });
        visit({first, end});
        progress.advance(end - first);
      }
    });
  }
}

}  // namespace ringscan
