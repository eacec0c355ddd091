#include "solve/pixels/noise_binner.hpp"

#include "base/log.hpp"
#include "base/small_vector.hpp"

namespace ringscan {
namespace {

// This function keeps to the basic instruction set, so that a stream's sums do not depend on its companion.
template <int Stokes, int Streams>
void add_passage_sums(const Passages& passages, const float* noise, double* sums) {
  const int64_t count = std::ssize(passages.slot);
  const double weight = passages.weight;
  const int32_t* slots = passages.slot.data();
  constexpr int64_t kWidth = int64_t{Stokes} * Streams, kAhead = 32;
  for (int64_t i = 0; i < count; ++i) {
    // A repeat finds its slots in the cache.
    if (!passages.repeats && i + kAhead < count) {
      __builtin_prefetch(sums + kWidth * slots[i + kAhead], 1);
      __builtin_prefetch(sums + kWidth * slots[i + kAhead] + kWidth - 1, 1);
    }
    double* sum = sums + kWidth * slots[i];
    for (int64_t k = 0; k < Stokes; ++k) {
      const float* pair = noise + 2 * (k * count + i);
      if constexpr (Streams == 2) {
        store_two(load_two(sum + 2 * k) + weight * load_two(pair), sum + 2 * k);
      } else {
        sum[k] += weight * *pair;
      }
    }
  }
}

void add_to_baselines(const Passages& passages, const float* noise, std::span<const double> gain,
                      double* sums) {
  const auto term = [&](int64_t i) {
    return gain.empty() ? noise[2 * i] : gain[passages.slot[i]] * noise[2 * i];
  };
  for (int64_t i = 0; const int64_t end : passages.ends) {
    double sum = 0;
    for (; i + 4 <= end; i += 4) sum += (term(i) + term(i + 1)) + (term(i + 2) + term(i + 3));
    for (; i < end; ++i) sum += term(i);
    *sums++ += passages.weight * sum;
  }
}

}  // namespace

std::optional<NoiseBinner> NoiseBinner::of(ScanTables& tables) {
  auto* by_time = dynamic_cast<TimeTables*>(&tables);
  if (by_time == nullptr || !by_time->crossings_share_table()) return std::nullopt;
  return NoiseBinner(*by_time);
}

const FixedSums* NoiseBinner::fixed_sums(SampleSource& source, SummedNoise& noise, int streams) {
  const std::shared_ptr<const void> values = noise.fixed_values();
  if (!values) return nullptr;
  known_.remove_if([](const Known& each) { return each.values.expired(); });
  for (const Known& each : known_) {
    if (each.values.lock() == values && each.streams == streams) return &each.sums;
  }

  FixedSums sums;
  const Timeline& timeline = tables_->timeline();
  sums.baselines.assign(timeline.baseline_count(), 0);
  Binner& binner = tables_->binners().front();
  binner.start(streams);
  tables_->comm().together([&] {
    Progress progress("binning the signal", std::ssize(timeline.segments));
    for (std::size_t k = 0; k < timeline.segments.size(); ++k, progress.advance()) {
      if (!tables_->map_table().segments()[k].slot.empty() && noise.is_summed(k))
        tables_->add(source, k, {}, sums.baselines.data());
    }
  });
  binner.deliver(sums.first, &sums.second);
  return &known_.emplace_back(Known{values, streams, std::move(sums)}).sums;
}

void NoiseBinner::add(SummedNoise& noise, std::size_t segment, int streams, double* baseline_sums) {
  const Passages& passages = tables_->map_table().segments()[segment];
  // A null test flags the whole of each segment that belongs to its other half.
  if (passages.slot.empty()) return;
  if (passages.has_flags || !passages.sums.empty())
    throw Failure("noise was drawn as sums for a segment whose samples do not all weigh the same");

  prefetch(passages.slot.data(), std::ssize(passages.slot));
  prefetch(passages.ends.data(), std::ssize(passages.ends));
  const float* drawn = noise.sums(segment, {passages.hits, passages.steps, passages.step}).data();
  const auto add_to_slots = tables_->timeline().polarised
                                ? (streams == 2 ? add_passage_sums<3, 2> : add_passage_sums<3, 1>)
                                : (streams == 2 ? add_passage_sums<1, 2> : add_passage_sums<1, 1>);
  add_to_slots(passages, drawn, tables_->binners().front().sums());
  if (baseline_sums != nullptr) {
    add_to_baselines(passages, drawn, tables_->slot_gain(),
                     baseline_sums + tables_->timeline().segments[segment].baselines.begin);
  }
}

}  // namespace ringscan
