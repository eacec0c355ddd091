#include "model/timeline/flagger.hpp"

#include "base/random.hpp"

namespace ringscan {

Flagger::Flagger(FlagOptions options, const Timeline& timeline)
    : options_(std::move(options)), timeline_(timeline) {
  std::ranges::stable_sort(options_.rules, {}, [](const FlagRule& rule) { return rule.rings.begin; });
}

template <class Apply>
void Flagger::for_rules(std::size_t segment, FlagPlace place, Apply apply) {
  if (place.ring < ring_) {
    next_rule_ = 0;
    active_.clear();
  }
  ring_ = place.ring;
  const std::vector<FlagRule>& rules = options_.rules;
  for (; next_rule_ < rules.size() && rules[next_rule_].rings.begin <= ring_; ++next_rule_)
    active_.push_back(rules[next_rule_]);
  std::erase_if(active_, [this](const FlagRule& rule) { return rule.rings.end <= ring_; });
  for (const FlagRule& rule : active_) {
    const Slab part =
        overlap({rule.samples.begin - place.first_sample, rule.samples.end - place.first_sample},
                {0, timeline_.samples_of(segment).size()});
    if (!part.empty() && (rule.detector < 0 || rule.detector == timeline_.segments[segment].detector))
      apply(rule, part);
  }
}

void Flagger::flag(std::size_t segment, FlagPlace place, Placement& placement) {
  const Slab baselines = timeline_.segments[segment].baselines;
  const Slab range = timeline_.samples_of(segment);
  // A ring is lost to every detector, and so is a baseline of a continuous scan; a sample only to its own.
  const auto ring = static_cast<std::uint32_t>(place.ring);
  for (int64_t b = baselines.begin; b < baselines.end && options_.ring_fraction > 0; ++b) {
    const Slab baseline{timeline_.baseline_start[b] - range.begin,
                        timeline_.baseline_start[b + 1] - range.begin};
    const double deviate = timeline_.segments[segment].closed
                               ? uniform_deviate({options_.seed, Draw::lost_rings}, place.ring)
                               : uniform_deviate({options_.seed, Draw::lost_rings, 0, 0, ring},
                                                 place.first_sample + baseline.begin);
    if (deviate < options_.ring_fraction) placement.flag(baseline);
  }
  const RandomStream stream{options_.seed, Draw::flagged_samples, 0, place.detector_id, ring};
  for (int64_t s = 0; s < range.size() && options_.sample_fraction > 0; ++s) {
    if (uniform_deviate(stream, place.first_sample + s) < options_.sample_fraction)
      placement.flag({s, s + 1});
  }
  for_rules(segment, place, [&](const FlagRule& rule, Slab part) {
    if (rule.lost) placement.flag(part);
  });
}

void Flagger::scale_noise(std::size_t segment, FlagPlace place, WhiteLevel& white) {
  const int64_t length = timeline_.samples_of(segment).size();
  for_rules(segment, place, [&](const FlagRule& rule, Slab part) {
    if (rule.lost) return;
    if (part.size() == length && white.of_sample.empty()) {
      white.sigma *= rule.noise_factor;
      return;
    }
    white.of_sample.resize(length, white.sigma);
    for (int64_t s = part.begin; s < part.end; ++s) white.of_sample[s] *= rule.noise_factor;
  });
  if (!white.of_sample.empty()) white.sigma = std::ranges::min(white.of_sample);
}

}  // namespace ringscan
