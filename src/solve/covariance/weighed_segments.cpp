#include "solve/covariance/weighed_segments.hpp"

#include <cstring>

#include "base/log.hpp"

namespace ringscan {
namespace {

double sample_weight(const SegmentView& view, int64_t sample) {
  return view.weights != nullptr ? view.weights[sample] : view.weight;
}

double crossing_weight(const SegmentView& view, std::span<const double> gains, int64_t sample) {
  return sample_weight(view, sample) * (gains.empty() ? 1 : gains[view.slots[sample]]);
}

// Calls `visit` with each vector and each plain value within an item. Other types list their `parts`.
template <class Item, class Visit>
void for_each_part(Item& item, Visit visit) {
  if constexpr (requires { item.parts(); }) {
    std::apply([&](auto&... parts) { (for_each_part(parts, visit), ...); }, item.parts());
  } else if constexpr (std::is_trivially_copyable_v<Item> || requires { item.resize(0); }) {
    visit(item);
  } else {
    for (auto& each : item) for_each_part(each, visit);
  }
}

// Passes an item through `move(address, bytes)`, which may read or write it. A vector follows its size.
template <class Item, class Move>
void move_bytes_of(Item& item, Move move) {
  for_each_part(item, [&]<class Part>(Part& part) {
    if constexpr (std::is_trivially_copyable_v<Part>) {
      move(&part, sizeof part);
    } else {
      std::size_t size = part.size();
      move(&size, sizeof size);
      part.resize(size);
      if (size > 0) move(part.data(), size * sizeof part[0]);
    }
  });
}

// Finds segments in a row that meet nearly the same pixels. As a group they are added to the matrices only
// once.
class Companions {
 public:
  // Returns whether the segment joins those before it. If not, it starts a new group.
  bool admit(const WeighedSegment& weighed) {
    // Larger groups would not stay in the cache.
    constexpr int kMostMembers = 4;
    constexpr std::size_t kMostSums = 4096;
    constexpr double kMostGrowth = 1.05;
    std::vector<int32_t> own, both;
    if (weighed.stretches.sums.size() <= kMostSums) {
      for (int64_t s = 0; s < weighed.stretches.count(); ++s) {
        for (const PixelTerm& term : weighed.stretches.sums[s].terms) own.push_back(term.pixel);
      }
    }
    std::ranges::sort(own);
    own.erase(std::ranges::unique(own).begin(), own.end());
    std::ranges::set_union(own, pixels_, std::back_inserter(both));
    fewest_ = std::min(fewest_, own.size());
    const bool joins = members_ < kMostMembers && fewest_ > 0 &&
                       static_cast<double>(both.size()) <= kMostGrowth * static_cast<double>(fewest_);
    members_ = joins ? members_ + 1 : 1;
    pixels_ = joins ? both : own;
    if (!joins) fewest_ = own.size();
    return joins;
  }

 private:
  int members_ = 0;
  std::size_t fewest_ = 0;  // No member has fewer pixels than this.
  std::vector<int32_t> pixels_;
};

// Visits each group of segments in `bytes`, where a segment is followed by whether its group goes on. `group`
// lends its memory.
template <class Visit>
void for_each_group(std::span<const char> bytes, std::vector<WeighedSegment>& group, Visit visit) {
  const auto read = [&](void* to, std::size_t size) {
    std::memcpy(to, bytes.data(), size);
    bytes = bytes.subspan(size);
  };
  while (!bytes.empty()) {
    std::size_t members = 0;
    for (bool goes_on = true; goes_on; ++members) {
      if (members == group.size()) group.emplace_back();
      move_bytes_of(group[members], read);
      move_bytes_of(goes_on, read);
    }
    visit(std::span(group).first(members));
  }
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
double WeighedSegments::weigh(std::size_t segment) {
  constexpr double kBystander = 1e-4;
  source_.place(segment, placement_);
  const SegmentView in_map = tables_.view(segment, Table::map),
                    view = tables_.view(segment, Table::crossings);
  const double unit = sigma_unit_ * sigma_unit_;
  std::vector<float> variances;
  samples_.assign(placement_.pixel.size(), {});
  for (int64_t i = 0; i < std::ssize(placement_.pixel); ++i) {
    WeighedSample& sample = samples_[i];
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
    if (tables_.timeline().polarised) sample.responses = {1, in_map.q[i], in_map.u[i]};
    sample.variance = static_cast<float>(1 / weight);
    if (optimal_) variances.push_back(sample.variance);
  }
  if (variances.empty()) return tables_.segment_sigmas()[segment] / sigma_unit_;
  const auto median = variances.begin() + std::ssize(variances) / 2;
  std::ranges::nth_element(variances, median);
  return std::sqrt(double{*median});
}

bool WeighedSegments::follows_in_group(std::size_t segment) const {
  const Timeline& timeline = tables_.timeline();
  if (segment == 0 || segment == timeline.segments.size()) return false;
  const Segment &before = timeline.segments[segment - 1], &own = timeline.segments[segment];
  return !before.common.is_white() && before.start_s == own.start_s && before.index == own.index &&
         timeline.samples_of(segment - 1).size() == timeline.samples_of(segment).size();
}

WeighedSegment WeighedSegments::describe(std::size_t segment, const SharedNoise& shared) {
  const Timeline& timeline = tables_.timeline();
  const Segment& own = timeline.segments[segment];
  WeighedSegment made;
  made.segment = own;
  made.number = numbers_[tables_.comm().rank()].begin + static_cast<int64_t>(segment);
  made.sigma = weigh(segment);
  made.noise_sigma =
      (detector_sigmas_.empty() ? tables_.segment_sigmas()[segment] : detector_sigmas_[own.detector]) /
      sigma_unit_;
  std::vector<int32_t> lengths;
  timeline.for_each_baseline(segment, [&](int64_t /*baseline*/, Slab part) {
    lengths.push_back(static_cast<int32_t>(part.size()));
  });
  made.first_baseline_samples = lengths.front();
  if (optimal_) lengths.clear();
  made.stretches = stretches_of(samples_, lengths, timeline.polarised);

  const int64_t length = std::ssize(samples_);
  if (shared.terms() > 1 && std::ssize(shapes_[1]) != length) {
    for (int k = 1; k < shared.terms(); ++k) shapes_[k].resize(length);
    for (int64_t i = 0; i < length; ++i) {
      const Trend shapes = trend_shapes(static_cast<double>(2 * i + 1) / static_cast<double>(length) - 1);
      for (int k = 1; k < shared.terms(); ++k) shapes_[k][i] = static_cast<float>(shapes[k]);
    }
  }
  for (int k = 1; k < shared.terms(); ++k) made.shapes[k] = made.stretches.of_samples.sums_of(shapes_[k]);

  const auto kernel_of = [&](NoisePart part, int step) -> const NoiseKernel& {
    return noise_.kernel_of(own.*part, own, shared.period_of(made.number, part), length, step);
  };
  if (!own.noise.is_white())
    made.noise =
        noise_between(made.stretches, kernel_of(&Segment::noise, NoiseKernel::step_for(made.stretches)));
  if (!own.common.is_white() && !follows_in_group(segment))
    made.common_gains = kernel_of(&Segment::common, 1).gains;
  if (own.common.is_white() && (own.noise.is_white() || !made.noise.is_on_samples()))
    made.stretches.of_samples.shares.clear();
  return made;
}

// The ranks describe their segments at the same time, and then send them in turn.
void WeighedSegments::for_each(const SharedNoise& shared,
                               const std::function<void(std::span<WeighedSegment>)>& visit) {
  const Comm& comm = tables_.comm();
  const std::size_t own_count = tables_.timeline().segments.size();
  constexpr int64_t kMostBytes = 8 << 20;
  Progress progress("the noise between pixels", numbers_.back().end);
  std::vector<char> own, passed;
  std::vector<WeighedSegment> group;
  for (std::size_t next = 0; comm.any(next < own_count);) {
    own.clear();
    comm.together([&] {
      const auto write = [&](const void* from, std::size_t bytes) {
        own.insert(own.end(), static_cast<const char*>(from), static_cast<const char*>(from) + bytes);
      };
      Companions companions;
      while (follows_in_group(next) || (next < own_count && std::ssize(own) < kMostBytes)) {
        WeighedSegment made = describe(next, shared);
        bool joins = follows_in_group(next);
        if (joins || !made.segment.common.is_white()) {
          companions = {};
        } else {
          joins = companions.admit(made);
        }
        if (!own.empty()) move_bytes_of(joins, write);
        move_bytes_of(made, write);
        ++next;
      }
      if (!own.empty()) own.push_back(0);
    });
    for (int rank = 0; rank < comm.size(); ++rank) {
      std::vector<char>& bytes = rank == comm.rank() ? own : passed;
      comm.broadcast(bytes, rank);
      comm.together([&] {
        for_each_group(bytes, group, [&](std::span<WeighedSegment> members) {
          visit(members);
          progress.advance(std::ssize(members));
        });
      });
    }
  }
}

}  // namespace ringscan
