#include "simulate/optics/convolution.hpp"

#include <set>

#include "base/dispatch.hpp"
#include "base/log.hpp"
#include "base/timer.hpp"

namespace ringscan {

namespace {

RINGSCAN_DISPATCHED void add_through_polariser(const BeamSignal& signal, float intensity,
                                               std::complex<float> polariser, float* __restrict samples) {
  const float *fixed = signal.fixed.data(), *cosine = signal.cosine.data(), *sine = signal.sine.data();
  const std::size_t count = signal.fixed.size();
  if (signal.cosine.empty()) {
    for (std::size_t i = 0; i < count; ++i) samples[i] += intensity * fixed[i];
    return;
  }
  for (std::size_t i = 0; i < count; ++i)
    samples[i] += intensity * fixed[i] + polariser.real() * cosine[i] + polariser.imag() * sine[i];
}

}  // namespace

void ConvolutionLoad::add(const FilterPlan& plan) {
  all_maps += SpinMaps::bytes(plan.grid, plan.fields());
  for (const std::span<const SpinTerm> terms : plan.portions()) {
    int fields = 0;
    for (const SpinTerm& term : terms) fields += term.fields();
    portion = std::max(portion, SpinMaps::bytes(plan.grid, fields));
    making = std::max(making, SpinMaps::making_bytes(plan.grid, fields));
  }
}

bool ConvolutionLoad::keeps_maps(double samples, bool again) const {
  constexpr double kSmallBytes = 1e9;
  return again ? all_maps <= std::max(kSmallBytes, sizeof(float) * samples + portion)
               : all_maps <= sizeof(float) * samples;
}

double ConvolutionLoad::kept_bytes(double samples, bool again) const {
  return keeps_maps(samples, again) ? all_maps : sizeof(float) * samples;
}

double ConvolutionLoad::most_bytes(double samples, bool again) const {
  return kept_bytes(samples, again) + making + (keeps_maps(samples, again) ? 0 : portion);
}

Convolution::Convolution(const Comm& comm, const Mission& mission, const Timeline& timeline, WholeSky& sky,
                         bool again, Shifts shifts)
    : comm_(comm),
      mission_(mission),
      timeline_(timeline),
      sky_(sky),
      again_(again),
      shifts_(std::move(shifts)),
      sightlines_(mission, timeline, sky.grid()) {}

void Convolution::plan_filters() {
  std::set<BeamFilter> wanted;
  for (const std::vector<SkyReading>& own : readings_) {
    for (const SkyReading& reading : own) wanted.insert(reading.filter);
  }
  const bool smooth = mission_.interpolate && !shifts_.jitter && sky_.detail().empty();
  std::erase_if(filters_, [&](const auto& entry) { return !wanted.contains(entry.first); });
  for (const BeamFilter& filter : wanted) {
    if (!filters_.contains(filter))
      filters_.emplace(filter, Planned{plan_filter(filter, sky_.power(), mission_, smooth)});
  }
}

void Convolution::start(std::vector<std::vector<SkyReading>> readings) {
  const StageTimer timer("beam_maps");
  readings_ = std::move(readings);
  assumed_view_ = {};
  // The sums then round alike, whether the maps are kept or not.
  for (std::vector<SkyReading>& own : readings_)
    std::ranges::stable_sort(own, std::less(), &SkyReading::filter);
  comm_.together([&] { plan_filters(); });
  ConvolutionLoad load;
  for (const auto& [filter, planned] : filters_) load.add(planned.plan);
  keeps_maps_ = load.keeps_maps(static_cast<double>(comm_.max(timeline_.sample_count())), again_);
  if (!keeps_maps_) return store_samples();
  release(stored_);
  Progress progress("convolving the sky", std::ssize(filters_));
  for (auto& [filter, planned] : filters_) {
    planned.maps = sky_.maps(filter, planned.plan);
    progress.advance();
  }
}

void Convolution::store_samples() {
  for (auto& [filter, planned] : filters_) planned.maps.reset();
  comm_.together([&] { stored_.assign(timeline_.sample_count(), 0); });
  Progress progress("convolving the sky", std::ssize(filters_));
  for (const auto& [filter, planned] : filters_) {
    for (const std::span<const SpinTerm> terms : planned.plan.portions()) {
      const SpinMaps maps = sky_.maps(planned.plan.grid, terms);
      assumed_view_ = {};
      const bool is_first = terms.data() == planned.plan.terms.data();
      const StageTimer timer("beam_samples");
      for (std::size_t k = 0; k < timeline_.segments.size(); ++k) {
        const Slab own = timeline_.samples_of(k);
        for (const SkyReading& reading : readings_of(k)) {
          if (reading.filter == filter)
            add_reading(k, reading, maps, is_first, std::span(stored_).subspan(own.begin, own.size()));
        }
      }
    }
    progress.advance();
  }
}

void Convolution::add_to(std::size_t segment, std::span<float> samples) {
  const StageTimer timer("beam_samples");
  if (keeps_maps_) {
    for (const SkyReading& reading : readings_of(segment))
      add_reading(segment, reading, *filters_.at(reading.filter).maps, true, samples);
    return;
  }
  const float* stored = &stored_[timeline_.samples_of(segment).begin];
  for (std::size_t i = 0; i < samples.size(); ++i) samples[i] += stored[i];
}

void Convolution::add_reading(std::size_t segment, const SkyReading& reading, const SpinMaps& maps,
                              bool detail, std::span<float> samples) {
  sightlines_.turn_to(segment);
  const Beam& beam = mission_.detectors[timeline_.segments[segment].detector].beam;
  const View view{&maps, timeline_.segments[segment].index, beam.theta_deg, beam.phi_deg,
                  beam_axis_deg(beam)};
  BeamSignal& signal = reading.displaced ? displaced_ : assumed_;
  if (reading.displaced || std::exchange(assumed_view_, view) != view) {
    const FilterPlan& plan = filters_.at(reading.filter).plan;
    const std::span shifts = reading.displaced ? shifts_.of(segment) : std::span<const float>();
    const auto read = [&](const Instants& instants) -> const BeamSignal& {
      const BeamPointings& sights = sightlines_.sights(instants, shifts);
      maps.read(sights, at_instants_);
      if (detail && !sky_.detail().empty()) add_detail(reading, plan.detail, sights);
      return at_instants_;
    };
    plan.mean.take(sightlines_.samples(), read, signal);
    sightlines_.pass_through_plate(signal);
  }
  add_through_polariser(signal, static_cast<float>(reading.intensity),
                        std::complex<float>(std::conj(reading.polarisation) * sightlines_.polariser()),
                        samples.data());
}

// What is finer than the a_lm stays in its pixel, whatever the errors of pointing and the beam's shape.
void Convolution::add_detail(const SkyReading& reading, double share, const BeamPointings& sights) {
  const BeamFilter& filter = reading.filter;
  const std::span pixels = sightlines_.pixels();
  const int64_t components = sky_.components();
  const float* detail = sky_.detail().data();
  for (std::size_t i = 0; i < pixels.size() && filter.intensity; ++i)
    at_instants_.fixed[i] += static_cast<float>(share) * detail[components * pixels[i]];
  if (!filter.polarisation || components == 1) return;

  const std::complex<float> weight(share * filter.round.efficiency *
                                   std::polar(1.0, 2 * filter.fixed_polariser.value_or(0)));
  for (Array<float>* part : {&at_instants_.cosine, &at_instants_.sine}) part->resize(pixels.size(), 0);
  for (std::size_t i = 0; i < pixels.size(); ++i) {
    const std::complex axis(sights.cos_psi[i], sights.sin_psi[i]);
    const float* stokes = detail + components * pixels[i];
    const std::complex seen = weight * axis * axis * std::complex(stokes[1], -stokes[2]);
    if (filter.fixed_polariser) {
      at_instants_.fixed[i] += seen.real();
    } else {
      at_instants_.cosine[i] += seen.real();
      at_instants_.sine[i] -= seen.imag();
    }
  }
}

BeamAccuracy Convolution::accuracy() const {
  BeamAccuracy worst;
  for (const std::vector<SkyReading>& own : readings_) {
    std::map<BeamFilter, double> errors;
    for (const SkyReading& reading : own) {
      const FilterPlan& plan = filters_.at(reading.filter).plan;
      errors[reading.filter] = plan.error;
      if (!plan.terms.empty()) worst.mmax = std::max(worst.mmax, plan.terms.back().spin);
    }
    double error = 0;
    for (const auto& [filter, each] : errors) error = std::hypot(error, each);
    worst.error = std::max(worst.error, error);
  }
  return worst;
}

}  // namespace ringscan
