#include "io/flagger.hpp"

#include <algorithm>

#include "core/random.hpp"

namespace ringscan {

Flagger::Flagger(const Settings& settings) : flags_(settings.flags), rules_(read_flag_table(settings)) {
  std::ranges::stable_sort(rules_, {}, [](const FlagRule& rule) { return rule.rings.begin; });
  factors_split_rings_ = std::ranges::any_of(rules_, [&](const FlagRule& rule) {
    return !rule.lost && rule.samples.size() < settings.scan.samples_per_ring;
  });
}

void Flagger::advance_to(int64_t ring) {
  for (; next_rule_ < rules_.size() && rules_[next_rule_].rings.begin <= ring; ++next_rule_)
    active_.push_back(rules_[next_rule_]);
  std::erase_if(active_, [ring](const FlagRule& rule) { return rule.rings.end <= ring; });
}

void Flagger::flag(Samples& samples, std::size_t number, FlagPlace place) {
  const Segment& segment = samples.segments[number];
  const Slab range = samples.samples_of(segment);
  const int64_t shift = range.begin - place.first_sample;  // From a place in the ring to one in `samples`.
  const auto lose = [&](Slab lost) {
    for (Array<int32_t>* pixel : {&samples.pixel, &samples.crossing_pixel}) {
      if (!pixel->empty()) std::fill_n(pixel->begin() + lost.begin, lost.size(), -1);
    }
  };
  // A ring is lost to every detector, and so is a baseline of a continuous scan; a sample only to its own.
  const auto ring = static_cast<std::uint32_t>(place.ring);
  for (int64_t b = segment.baselines.begin; b < segment.baselines.end && flags_.ring_fraction > 0; ++b) {
    const Slab baseline{samples.baseline_start[b], samples.baseline_start[b + 1]};
    const double deviate =
        segment.closed ? uniform_deviate({flags_.seed, Draw::lost_rings}, place.ring)
                       : uniform_deviate({flags_.seed, Draw::lost_rings, 0, 0, ring}, baseline.begin - shift);
    if (deviate < flags_.ring_fraction) lose(baseline);
  }
  const RandomStream stream{flags_.seed, Draw::flagged_samples, 0, place.detector_id, ring};
  for (int64_t s = range.begin; s < range.end && flags_.sample_fraction > 0; ++s) {
    if (uniform_deviate(stream, s - shift) < flags_.sample_fraction) lose({s, s + 1});
  }

  advance_to(place.ring);
  for (const FlagRule& rule : active_) {
    const Slab part = overlap({rule.samples.begin + shift, rule.samples.end + shift}, range);
    if (part.empty() || (rule.detector >= 0 && rule.detector != segment.detector)) continue;
    rule.lost ? lose(part) : noisier_.push_back({number, part, rule.noise_factor});
  }
}

void Flagger::scale_noise(Samples& samples) const {
  if (factors_split_rings_) spread_sigma(samples);
  for (const auto& [segment, range, factor] : noisier_) {
    if (samples.sigma.empty()) samples.segments[segment].sigma *= factor;
    for (int64_t s = range.begin; s < range.end && !samples.sigma.empty(); ++s) samples.sigma[s] *= factor;
  }
}

void spread_sigma(Samples& samples) {
  if (!samples.sigma.empty()) return;
  samples.sigma.resize(samples.pixel.size());
  for (const Segment& segment : samples.segments) {
    const Slab range = samples.samples_of(segment);
    std::fill_n(&samples.sigma[range.begin], range.size(), segment.sigma);
  }
}

}  // namespace ringscan
