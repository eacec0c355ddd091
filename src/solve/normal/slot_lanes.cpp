#include "solve/normal/slot_lanes.hpp"

#include <array>
#include <bit>
#include <numeric>
#include <tuple>

#include "solve/pixels/cell_view.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solve/normal/slot_lanes.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "solve/algebra/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {

// Strokes lie anywhere in memory, so each one fetches what a later one will read, a little at each passage.
class LinesAhead {
 public:
  // The processor follows a long range by itself, once it has seen the start.
  static constexpr int kMostInRange = 40;

  void clear() { count_ = 0; }
  template <class T>
  HWY_INLINE void add(const T* first, int64_t count) {
    const auto address = reinterpret_cast<std::uintptr_t>(first);
    const int64_t lines = std::min<int64_t>((address % 64 + count * sizeof(T) + 63) / 64, kMostInRange);
    const char* bytes = reinterpret_cast<const char*>(first);
    // Most of the wait is for the addresses of pages, which the processor can look up side by side.
    __builtin_prefetch(bytes, 0, 2);
    __builtin_prefetch(bytes + 64 * (lines - 1), 0, 2);
    const char** next = &lines_[count_];
    for (int64_t k = 0; k < lines; ++k) next[k] = bytes + 64 * k;
    count_ += lines;
  }
  // Fetches one line, and returns the number of the next.
  HWY_INLINE int64_t fetch(int64_t line) const {
    if (line < count_) __builtin_prefetch(lines_[line], 0, 2);
    return line + 1;
  }
  HWY_INLINE void fetch_rest(int64_t line) const {
    while (line < count_) line = fetch(line);
  }

 private:
  std::array<const char*, std::size_t{20} * kMostInRange> lines_{};
  int64_t count_ = 0;
};

// One pass over all strokes. It bins into `slots` unless it `Scans` them.
template <class Real, int Stokes, bool Scans>
struct StrokeWalk {
  using Tag = Row<Real>;
  using Value = hn::Vec<Tag>;
  static constexpr int64_t kWidth = hn::MaxLanes(Tag()), kSlot = Stokes * kWidth;

  double factor;
  const double* own_weights;
  std::conditional_t<Scans, const Real*, Real*> slots;
  const Real* x;
  Real* y;
  PerLane products{};
  LinesAhead ahead{};
  // The sums of 1 of a stroke's passages, and then each member's pairs of sums of q and u.
  Array<Real> weights{};

  void look_ahead(const Stroke& stroke) {
    const Passages& first = *stroke.first_segment;
    const int64_t begin = stroke.first_passage, count = stroke.end_passage - begin;
    const int64_t rows = stroke.end_baseline - stroke.first_baseline;
    ahead.clear();
    ahead.add(first.slot.data() + begin, count);
    ahead.add(first.ends.data() + stroke.first_baseline, rows);
    first.sums.empty() ? ahead.add(first.hits.data() + begin, count)
                       : ahead.add(first.sums.data() + Stokes * begin, Stokes * count);
    for (int m = 0; m < stroke.members; ++m) {
      const int64_t row = stroke.first_row + m * std::ssize(first.ends);
      if (Stokes > 1 && first.sums.empty())
        ahead.add(stroke.first_segment[m].steps.data() + 2 * begin, 2 * count);
      ahead.add(x + row * kWidth, rows * kWidth);
      if (Scans) ahead.add(y + row * kWidth, rows * kWidth);
      if (own_weights != nullptr) ahead.add(own_weights + row, rows);
    }
  }

  // Own sums are in the samples' unit, so they take the factor here.
  void round_weights(const Stroke& stroke) {
    const int64_t begin = stroke.first_passage, count = stroke.end_passage - begin;
    if (const int64_t size = count * (1 + 2 * stroke.members); std::ssize(weights) < size)
      weights.resize(size);
    Real* HWY_RESTRICT to = weights.data();
    if (const Passages& first = *stroke.first_segment; !first.sums.empty()) {
      const double* sums = first.sums.data() + Stokes * begin;
      for (int64_t i = 0; i < count; ++i) {
        to[i] = static_cast<Real>(factor * sums[Stokes * i]);
        for (int k = 1; k < Stokes; ++k)
          to[count + 2 * i + k - 1] = static_cast<Real>(factor * sums[Stokes * i + k]);
      }
      return;
    }
    convert(stroke.first_segment->hits.data() + begin, count, 1, to);
    for (int64_t m = 0; m < stroke.members && Stokes > 1; ++m) {
      const Passages& member = stroke.first_segment[m];
      convert(member.steps.data() + 2 * begin, 2 * count, member.step, to + count * (1 + 2 * m));
    }
  }

  template <class Whole>
  static HWY_INLINE void convert(const Whole* HWY_RESTRICT from, int64_t count, Real unit,
                                 Real* HWY_RESTRICT to) {
    constexpr int64_t kAtOnce = 16;
    if (count < kAtOnce) {
      for (int64_t i = 0; i < count; ++i) to[i] = unit * static_cast<Real>(from[i]);
      return;
    }
    // The last group overlaps the one before, which is cheaper than a loop over the rest.
    for (int64_t next = 0; next < count; next += kAtOnce) {
      const int64_t first = std::min(next, count - kAtOnce);
      const Tag tag;
      const hn::Rebind<int32_t, Tag> whole;
      for (int64_t i = first; i < first + kAtOnce; i += kWidth) {
        hn::Vec<decltype(whole)> numbers;
        if constexpr (sizeof(Whole) == 1) {
          numbers = hn::PromoteTo(whole, hn::LoadU(hn::Rebind<Whole, Tag>(), from + i));
        } else {
          numbers = hn::LoadU(whole, from + i);
        }
        if constexpr (std::is_same_v<Real, float>) {
          hn::StoreU(hn::Mul(hn::ConvertTo(tag, numbers), hn::Set(tag, unit)), tag, to + i);
        } else {
          hn::StoreU(hn::Mul(hn::PromoteTo(tag, numbers), hn::Set(tag, unit)), tag, to + i);
        }
      }
    }
  }

  template <int Members>
  void walk(const Stroke& stroke, const Stroke& next) {
    const Tag tag;
    const Passages& first = *stroke.first_segment;
    const int64_t count = stroke.end_passage - stroke.first_passage, stride = std::ssize(first.ends);
    const int32_t* places = first.slot.data() + stroke.first_passage;
    const int32_t* next_places = next.first_segment->slot.data() + next.first_passage;
    // Beyond what the cache holds, a stroke fetches its own slots instead of the next one's.
    constexpr int64_t kLongStroke = 256, kOwnAhead = 16;
    int64_t next_count = next.end_passage - next.first_passage;
    if (count > kLongStroke)
      std::tie(next_places, next_count) = std::pair(places + kOwnAhead, count - kOwnAhead);
    const Real *ones = weights.data(), *pairs = ones + count;
    const auto all = slots;
    const uint32_t* ends = first.ends.data();
    std::array<Real, Members> gains;
    for (int m = 0; m < Members; ++m)
      gains[m] = first.sums.empty() ? static_cast<Real>(factor * stroke.first_segment[m].weight) : 1;

    Value sum = hn::Zero(tag);
    int64_t i = 0, line = 0;
    const int64_t first_passage = stroke.first_passage, end_baseline = stroke.end_baseline;
    for (int64_t b = stroke.first_baseline, row = stroke.first_row; b < end_baseline; ++b, ++row) {
      // For binning, `of_q` has the members' weighted offsets and `of_one` their sum.
      Value of_one = hn::Zero(tag);
      std::array<Value, Members> of_q, of_u;
      for (int m = 0; m < Members; ++m) {
        of_q[m] = of_u[m] = hn::Zero(tag);
        if constexpr (!Scans) {
          of_q[m] = hn::Mul(hn::LoadU(tag, x + (row + m * stride) * kWidth), hn::Set(tag, gains[m]));
          of_one = hn::Add(of_one, of_q[m]);
        }
      }
      for (const int64_t end = ends[b] - first_passage; i < end; ++i) {
        line = ahead.fetch(ahead.fetch(line));
        if (i < next_count) {
          for (int64_t k = 0; k < kSlot; k += 64 / sizeof(Real))
            __builtin_prefetch(all + kSlot * next_places[i] + k);
        }
        const auto slot = all + kSlot * places[i];
        if constexpr (Scans) {
          of_one = hn::MulAdd(hn::LoadU(tag, slot), hn::Set(tag, ones[i]), of_one);
        } else {
          hn::StoreU(hn::MulAdd(of_one, hn::Set(tag, ones[i]), hn::LoadU(tag, slot)), tag, slot);
        }
        if constexpr (Stokes == 3) {
          Value q = hn::LoadU(tag, slot + kWidth), u = hn::LoadU(tag, slot + 2 * kWidth);
          for (int m = 0; m < Members; ++m) {
            const Real* pair = pairs + 2 * (m * count + i);
            if constexpr (Scans) {
              of_q[m] = hn::MulAdd(q, hn::Set(tag, pair[0]), of_q[m]);
              of_u[m] = hn::MulAdd(u, hn::Set(tag, pair[1]), of_u[m]);
            } else {
              q = hn::MulAdd(of_q[m], hn::Set(tag, pair[0]), q);
              u = hn::MulAdd(of_q[m], hn::Set(tag, pair[1]), u);
            }
          }
          if constexpr (!Scans) {
            hn::StoreU(q, tag, slot + kWidth);
            hn::StoreU(u, tag, slot + 2 * kWidth);
          }
        }
      }
      for (int m = 0; m < Members && Scans; ++m) {
        const int64_t own = row + m * stride;
        const Value offset = hn::LoadU(tag, x + own * kWidth);
        const Value start = own_weights != nullptr
                                ? hn::Mul(offset, hn::Set(tag, static_cast<Real>(factor * own_weights[own])))
                                : hn::LoadU(tag, y + own * kWidth);
        const Value product =
            hn::NegMulAdd(hn::Add(of_one, hn::Add(of_q[m], of_u[m])), hn::Set(tag, gains[m]), start);
        hn::StoreU(product, tag, y + own * kWidth);
        sum = hn::MulAdd(offset, product, sum);
      }
    }
    ahead.fetch_rest(line);
    if (Scans) add_lanes(tag, sum, products.data());
  }

  PerLane run(std::span<const Stroke> strokes) {
    const auto later = [&](std::size_t k) -> const Stroke& {
      return strokes[std::min(k, strokes.size() - 1)];
    };
    for (std::size_t k = 0; k < strokes.size(); ++k) {
      const Stroke& stroke = strokes[k];
      prefetch(reinterpret_cast<const char*>(later(k + 4).first_segment),
               later(k + 4).members * sizeof(Passages));
      look_ahead(later(k + 2));
      round_weights(stroke);
      stroke.members == 1   ? walk<1>(stroke, later(k + 1))
      : stroke.members == 2 ? walk<2>(stroke, later(k + 1))
                            : walk<4>(stroke, later(k + 1));
    }
    return products;
  }
};

template <class Real>
void bin_strokes(const StrokePass<Real>& pass, const Real* x, Real* sums) {
  pass.stokes == 1 ? StrokeWalk<Real, 1, false>{pass.factor, nullptr, sums, x, nullptr}.run(pass.strokes)
                   : StrokeWalk<Real, 3, false>{pass.factor, nullptr, sums, x, nullptr}.run(pass.strokes);
}

template <class Real>
PerLane scan_strokes(const StrokePass<Real>& pass, const double* weights, const Real* sky, const Real* x,
                     Real* y) {
  return pass.stokes == 1 ? StrokeWalk<Real, 1, true>{pass.factor, weights, sky, x, y}.run(pass.strokes)
                          : StrokeWalk<Real, 3, true>{pass.factor, weights, sky, x, y}.run(pass.strokes);
}

template <class Real, int Stokes>
void couple_pixels(std::span<Delivery<Real>> deliveries, const ScanTables& tables, double inverse) {
  const Row<Real> tag;
  constexpr int64_t kTile = 32, kWidth = hn::MaxLanes(tag), kSlot = Stokes * kWidth;
  HWY_ALIGN std::array<Real, kTile * kSlot> totals;
  const auto has_more = [](const Delivery<Real>& each) { return each.pixel != each.end; };
  for (int64_t first = 0; std::ranges::any_of(deliveries, has_more); first += kTile) {
    totals.fill(0);
    const auto is_in_tile = [&](const Delivery<Real>& each) {
      return has_more(each) && *each.pixel < first + kTile;
    };
    for (Delivery<Real> each : deliveries) {
      for (; is_in_tile(each); ++each.pixel, each.sums += kSlot) {
        prefetch(each.sums + kTile * kSlot, kSlot);
        Real* total = &totals[(*each.pixel - first) * kSlot];
        for (int64_t k = 0; k < kSlot; k += kWidth)
          hn::StoreU(hn::Add(hn::LoadU(tag, total + k), hn::LoadU(tag, each.sums + k)), tag, total + k);
      }
    }
    for (Delivery<Real>& delivery : deliveries) {
      // A store of a vector could change the original, for all the compiler knows.
      Delivery<Real> each = delivery;
      for (; is_in_tile(each); ++each.pixel, each.sums += kSlot) {
        const Real* total = &totals[(*each.pixel - first) * kSlot];
        std::array<Real, matrix_size(Stokes)> matrix{};
        if (const double* coupling = tables.coupling(*each.pixel)) {
          for (std::size_t k = 0; k < matrix.size(); ++k)
            matrix[k] = static_cast<Real>(inverse * coupling[k]);
        }
        for (int r = 0; r < Stokes; ++r) {
          auto value = hn::Zero(tag);
          for (int c = 0; c < Stokes; ++c)
            value = hn::MulAdd(hn::LoadU(tag, total + c * kWidth),
                               hn::Set(tag, matrix[kSymmetricElement[r][c]]), value);
          hn::StoreU(value, tag, each.sums + r * kWidth);
        }
      }
      delivery = each;
    }
  }
}

template <class Real>
void couple_deliveries(std::span<Delivery<Real>> deliveries, const ScanTables& tables, double factor) {
  (tables.timeline().polarised ? couple_pixels<Real, 3> : couple_pixels<Real, 1>)(deliveries, tables,
                                                                                  1 / factor);
}

RINGSCAN_IN_BOTH_PRECISIONS(bin_strokes);
RINGSCAN_IN_BOTH_PRECISIONS(scan_strokes);
RINGSCAN_IN_BOTH_PRECISIONS(couple_deliveries);

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

RINGSCAN_EXPORT_BOTH(bin_strokes);
RINGSCAN_EXPORT_BOTH(scan_strokes);
RINGSCAN_EXPORT_BOTH(couple_deliveries);

std::vector<Stroke> strokes_of(std::span<const Passages> segments) {
  constexpr uint32_t kEnoughPassages = 64, kMostBaselines = 32;
  constexpr unsigned kMostMembers = 4;
  std::vector<Stroke> strokes;
  int64_t row = 0;
  for_each_distinct(segments, [&](const Passages& distinct, int copies) {
    const Array<uint32_t>& ends = distinct.ends;
    for (int done = 0, members = 0; done < copies; done += members, row += members * std::ssize(ends)) {
      members = static_cast<int>(std::bit_floor(std::min<unsigned>(copies - done, kMostMembers)));
      for (uint32_t begin = 0, end = 0, passage = 0; begin < ends.size();
           begin = end, passage = ends[end - 1]) {
        do ++end;
        while (end < ends.size() && ends[end - 1] - passage < kEnoughPassages &&
               end - begin < kMostBaselines);
        strokes.push_back({&distinct + done, static_cast<int32_t>(row + begin), members, begin, end, passage,
                           ends[end - 1]});
      }
    }
  });
  // Short baselines read more of the vectors than of the slots, and the vectors are in the order of time.
  constexpr int64_t kLeastPassagesIfSorted = 12;
  int64_t passages = 0;
  for (const Passages& each : segments) passages += std::ssize(each.slot);
  if (passages < kLeastPassagesIfSorted * row) return strokes;
  // Slots are in the order of their pixels, in which near numbers are near places.
  std::vector<std::pair<int32_t, uint32_t>> order;
  order.reserve(strokes.size());
  for (const Stroke& stroke : strokes) {
    const uint32_t middle = std::midpoint(stroke.first_passage, stroke.end_passage);
    order.emplace_back(middle < stroke.end_passage ? stroke.first_segment->slot[middle] : 0, order.size());
  }
  std::ranges::sort(order);
  std::vector<Stroke> sorted(strokes.size());
  std::ranges::transform(order, sorted.begin(), [&](const auto& each) { return strokes[each.second]; });
  return sorted;
}

template <class Real>
void StrokePass<Real>::bin(const Real* x, Real* sums) const {
  RINGSCAN_DISPATCH_FOR(Real, bin_strokes)(*this, x, sums);
}

template <class Real>
PerLane StrokePass<Real>::scan(const double* weights, const Real* sky, const Real* x, Real* y) const {
  return RINGSCAN_DISPATCH_FOR(Real, scan_strokes)(*this, weights, sky, x, y);
}

template <class Real>
void couple_lanes(std::span<Delivery<Real>> deliveries, const ScanTables& tables, double factor) {
  RINGSCAN_DISPATCH_FOR(Real, couple_deliveries)(deliveries, tables, factor);
}

template struct StrokePass<float>;
template struct StrokePass<double>;
template void couple_lanes(std::span<Delivery<float>>, const ScanTables&, double);
template void couple_lanes(std::span<Delivery<double>>, const ScanTables&, double);

}  // namespace ringscan
#endif
