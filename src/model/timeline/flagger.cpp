#include "model/timeline/flagger.hpp"

#include <bit>
#include <tuple>

#include "base/random.hpp"

namespace ringscan {
namespace {

constexpr std::size_t kRulesInLeaf = 8;

Slab hull_of(Slab a, Slab b) {
  if (a.empty() || b.empty()) return a.empty() ? b : a;
  return {std::min(a.begin, b.begin), std::max(a.end, b.end)};
}

}  // namespace

Flagger::Extent Flagger::Extent::of(const FlagRule& rule) {
  return {rule.detector < 0 ? Slab{0, INT64_MAX} : Slab{rule.detector, rule.detector + 1}, rule.rings,
          rule.samples};
}

Flagger::Extent Flagger::Extent::joined(const Extent& other) const {
  return {hull_of(detectors, other.detectors), hull_of(rings, other.rings), hull_of(samples, other.samples)};
}

bool Flagger::Extent::meets(const Extent& other) const {
  return !overlap(detectors, other.detectors).empty() && !overlap(rings, other.rings).empty() &&
         !overlap(samples, other.samples).empty();
}

Flagger::Flagger(FlagOptions options, const Timeline& timeline)
    : options_(std::move(options)), timeline_(timeline) {
  std::vector<FlagRule>& rules = options_.rules;
  std::ranges::stable_sort(rules, {}, [](const FlagRule& rule) {
    return std::tuple(rule.detector, rule.rings.begin, rule.rings.end, rule.samples.begin);
  });
  const std::size_t leaves = std::bit_ceil(rules.size() / kRulesInLeaf + 1);
  extents_.resize(2 * leaves);
  for (std::size_t k = 0; k < rules.size(); ++k) {
    Extent& leaf = extents_[leaves + k / kRulesInLeaf];
    leaf = leaf.joined(Extent::of(rules[k]));
  }
  for (std::size_t node = leaves - 1; node > 0; --node)
    extents_[node] = extents_[2 * node].joined(extents_[2 * node + 1]);
}

template <class Visit>
void Flagger::search(std::size_t node, const Extent& wanted, Visit visit) const {
  if (!extents_[node].meets(wanted)) return;
  const std::size_t leaves = extents_.size() / 2;
  if (node < leaves) {
    search(2 * node, wanted, visit);
    search(2 * node + 1, wanted, visit);
    return;
  }
  const std::size_t first = (node - leaves) * kRulesInLeaf;
  for (std::size_t k = first; k < std::min(first + kRulesInLeaf, options_.rules.size()); ++k) {
    if (Extent::of(options_.rules[k]).meets(wanted)) visit(options_.rules[k]);
  }
}

template <class Apply>
void Flagger::for_rules(std::size_t segment, FlagPlace place, Apply apply) const {
  const int detector = timeline_.segments[segment].detector;
  const Slab samples{place.first_sample, place.first_sample + timeline_.samples_of(segment).size()};
  search(1, {{detector, detector + 1}, {place.ring, place.ring + 1}, samples}, [&](const FlagRule& rule) {
    const Slab part = overlap(rule.samples, samples);
    apply(rule, Slab{part.begin - samples.begin, part.end - samples.begin});
  });
}

void Flagger::flag(std::size_t segment, FlagPlace place, Placement& placement) const {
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
  if (options_.sample_fraction > 0) {
    for (const int64_t s :
         uniform_deviates_below(stream, place.first_sample, range.size(), options_.sample_fraction))
      placement.flag({s, s + 1});
  }
  for_rules(segment, place, [&](const FlagRule& rule, Slab part) {
    if (rule.lost) placement.flag(part);
  });
}

void Flagger::scale_noise(std::size_t segment, FlagPlace place, WhiteLevel& white) const {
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
