#include "simulation/optics/convolution.hpp"

#include <set>

#include "core/log.hpp"
#include "core/timer.hpp"

namespace ringscan {

void ConvolutionLoad::add(const Look& look) {
  all_maps += SpinMaps::bytes(look.grid, look.fields());
  for (const std::span<const SpinTerm> terms : look.portions()) {
    int fields = 0;
    for (const SpinTerm& term : terms) fields += term.fields();
    portion = std::max(portion, SpinMaps::bytes(look.grid, fields));
    making = std::max(making, SpinMaps::making_bytes(look.grid, fields));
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

void Convolution::plan() {
  std::set<LookKey> wanted;
  for (const std::vector<Reading>& own : readings_) {
    for (const Reading& reading : own) wanted.insert(reading.key);
  }
  std::erase_if(looks_, [&](const auto& entry) { return !wanted.contains(entry.first); });
  for (const LookKey& key : wanted) {
    if (!looks_.contains(key))
      looks_.emplace(key, Planned{plan_look(key, sky_.power(), mission_.systematics)});
  }
}

void Convolution::start(std::vector<std::vector<Reading>> readings) {
  const StageTimer timer("beam_maps");
  readings_ = std::move(readings);
  // The sums then round alike, whether the maps are kept or not.
  for (std::vector<Reading>& own : readings_) std::ranges::stable_sort(own, std::less(), &Reading::key);
  comm_.together([&] { plan(); });
  ConvolutionLoad load;
  for (const auto& [key, planned] : looks_) load.add(planned.look);
  keeps_maps_ = load.keeps_maps(static_cast<double>(comm_.max(timeline_.sample_count())), again_);
  if (!keeps_maps_) return store_samples();
  release(stored_);
  Progress progress("convolving the sky", std::ssize(looks_));
  for (auto& [key, planned] : looks_) {
    planned.maps = sky_.maps(key, planned.look);
    progress.advance();
  }
}

void Convolution::store_samples() {
  for (auto& [key, planned] : looks_) planned.maps.reset();
  comm_.together([&] { stored_.assign(timeline_.sample_count(), 0); });
  Progress progress("convolving the sky", std::ssize(looks_));
  for (const auto& [key, planned] : looks_) {
    for (const std::span<const SpinTerm> terms : planned.look.portions()) {
      const SpinMaps maps = sky_.maps(planned.look.grid, terms);
      const StageTimer timer("beam_samples");
      for (std::size_t k = 0; k < timeline_.segments.size(); ++k) {
        const Slab own = timeline_.samples_of(k);
        for (const Reading& reading : readings_of(k)) {
          if (reading.key != key) continue;
          const Sights& seen = sights(k, reading.displaced);
          maps.add_to(seen, sightlines_.polariser(reading.polarisation),
                      static_cast<float>(reading.intensity),
                      std::span(stored_).subspan(own.begin, own.size()));
        }
      }
    }
    progress.advance();
  }
}

const Sights& Convolution::sights(std::size_t segment, bool displaced) {
  sightlines_.turn_to(segment);
  return sightlines_.sights(displaced ? shifts_(segment) : std::span<const float>());
}

void Convolution::add_to(std::size_t segment, std::span<float> samples) {
  const StageTimer timer("beam_samples");
  if (keeps_maps_) {
    const Sights* seen = nullptr;
    bool displaced = false;
    for (const Reading& reading : readings_of(segment)) {
      if (std::exchange(displaced, reading.displaced) != reading.displaced || seen == nullptr)
        seen = &sights(segment, displaced);
      looks_.at(reading.key)
          .maps->add_to(*seen, sightlines_.polariser(reading.polarisation),
                        static_cast<float>(reading.intensity), samples);
    }
  } else {
    const float* stored = &stored_[timeline_.samples_of(segment).begin];
    for (std::size_t i = 0; i < samples.size(); ++i) samples[i] += stored[i];
  }
  if (!sky_.detail().empty()) add_detail(segment, samples);
}

// What is finer than the a_lm stays in its pixel, as it does in the ideal signal. Only the polariser moves
// it.
void Convolution::add_detail(std::size_t segment, std::span<float> samples) {
  std::complex<double> factor = 0;
  const int lmax = static_cast<int>(sky_.power()[0].size()) - 1;
  for (const Reading& reading : readings_of(segment)) {
    const BeamModel& round = reading.key.round;
    if (!reading.key.truth)
      factor += reading.polarisation * round.efficiency * beam_window(round.fwhm_arcmin, lmax, 1).back();
  }
  if (std::abs(factor) < 1e-9) return;
  const Sights& seen = sights(segment, false);
  const Polariser& polariser = sightlines_.polariser(factor);
  const std::span pixels = sightlines_.pixels();
  for (std::size_t i = 0; i < samples.size(); ++i) {
    const std::complex axis(seen.cos_psi[i], seen.sin_psi[i]);
    const std::complex weights = axis * axis * std::complex(polariser.cosine[i], polariser.sine[i]);
    const float* stokes = &sky_.detail()[int64_t{2} * pixels[i]];
    samples[i] += weights.real() * stokes[0] + weights.imag() * stokes[1];
  }
}

BeamAccuracy Convolution::accuracy() const {
  BeamAccuracy worst;
  for (const std::vector<Reading>& own : readings_) {
    std::map<LookKey, double> errors;
    for (const Reading& reading : own) {
      const Look& look = looks_.at(reading.key).look;
      errors[reading.key] = look.error;
      if (!look.terms.empty()) worst.mmax = std::max(worst.mmax, look.terms.back().spin);
    }
    double error = 0;
    for (const auto& [key, each] : errors) error = std::hypot(error, each);
    worst.error = std::max(worst.error, error);
  }
  return worst;
}

}  // namespace ringscan
