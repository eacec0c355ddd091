#include "sphere/harmonics/power_spectrum.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "base/timer.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

// Each kind of spectrum is the product of these two components, where T is 0, E is 1 and B is 2.
constexpr std::array<std::array<int, 2>, 6> kSpectrumPairs{{{0, 0}, {1, 1}, {2, 2}, {0, 1}, {0, 2}, {1, 2}}};

std::vector<bool> pixels_of_both(const SkyMap& map, const SkyMap& other) {
  std::vector<bool> observed(map.pixels.size());
  for (int64_t p = 0; p < map.pixels.size(); ++p)
    observed[p] = !std::isnan(map.at(p)) && !std::isnan(other.at(p));
  return observed;
}

double difference(const SkyMap& map, const SkyMap* less, int64_t pixel, int component) {
  return map.at(pixel, component) - (less != nullptr ? less->at(pixel, component) : 0);
}

float value_or_zero(double value) {
  return std::isnan(value) ? 0 : static_cast<float>(value);
}

// Picks TT, EE and BB out of the spectra of a polarised map.
AutoSpectra powers_of(const Spectra& spectra, std::ptrdiff_t multipoles) {
  AutoSpectra powers;
  for (int kind = 0; kind < 3; ++kind) {
    const auto first = spectra.values.begin() + kind * multipoles;
    powers[kind].assign(first, first + multipoles);
  }
  return powers;
}

// Returns the a_lm from which T, E or B is taken, and which of their components it is.
std::pair<const Harmonics&, int> source_of(const MapModes& modes, int component) {
  if (component == 2 && modes.without_e) return {*modes.without_e, 1};
  return {modes.all, component};
}

}  // namespace

MapModes MapModes::plus(const MapModes& residual, float factor) const {
  const StageTimer timer("spectra");
  MapModes sum = *this;
  sum.dipole = dipole + double{factor} * residual.dipole;
  // E and B are the last components of both.
  const auto add_to = [&](Array<std::complex<float>>& values) {
    const std::span added = std::span(residual.all.values).last(values.size());
    for (std::size_t i = 0; i < values.size(); ++i) values[i] += factor * added[i];
  };
  add_to(sum.all.values);
  if (sum.without_e) add_to(sum.without_e->values);
  return sum;
}

int spectrum_lmax(const Grid& grid) {
  // This is two thirds of the pixels' Nyquist multipole, up to which the plain quadrature holds.
  return std::max(2,
                  static_cast<int>(grid.kind == GridKind::healpix ? 2 * grid.side() : 3 * grid.side() / 2));
}

SpectrumMeter::SpectrumMeter(const Comm& comm, const SkyMap& map, const SkyMap& other,
                             const SpectrumMeter* similar)
    : comm_(comm),
      lmax_(spectrum_lmax(map.grid)),
      components_(map.components),
      observed_(pixels_of_both(map, other)),
      observed_count_(comm.sum(static_cast<double>(std::count(observed_.begin(), observed_.end(), true)))),
      sky_fraction_(observed_count_ / static_cast<double>(map.grid.pixel_count())),
      transform_(similar != nullptr
                     ? similar->transform_
                     : std::make_shared<const SphereTransform>(comm, map.grid, map.pixels, lmax_)) {
  if (!is_cut() || observed_count_ == 0) return;
  const StageTimer timer("spectra");
  dipole_fit_.emplace(comm, map.grid, map.pixels, observed_);
}

const CutCoupling& SpectrumMeter::coupling() const {
  if (coupling_) return *coupling_;
  // The cut's mean is analysed apart, because the quadrature's small error for a constant would drown the
  // spectrum of a few holes.
  Array<float> cut(observed_.size());
  for (std::size_t p = 0; p < cut.size(); ++p)
    cut[p] = static_cast<float>((observed_[p] ? 1 : 0) - sky_fraction_);
  Harmonics harmonics = transform_->analyse(cut, 1);
  harmonics.at(0, 0, 0) += static_cast<float>(std::sqrt(4 * kPi) * sky_fraction_);
  return coupling_.emplace(comm_, power(harmonics, harmonics, 0, 0), components_ > 1);
}

bool SpectrumMeter::fits(const SkyMap& map, const SkyMap& other) const {
  return !comm_.any(pixels_of_both(map, other) != observed_);
}

Array<float> SpectrumMeter::filled(const SkyMap& map, const SkyMap* less, int first, double mean) const {
  Array<float> values(map.pixels.size() * (components_ - first));
  float* next = values.data();
  for (int64_t p = 0; p < map.pixels.size(); ++p) {
    const bool is_observed = observed_[p];
    for (int c = first; c < components_; ++c)
      *next++ = is_observed ? value_or_zero(difference(map, less, p, c) - (c == 0 ? mean : 0)) : 0;
  }
  return values;
}

MapModes SpectrumMeter::analyse(const SkyMap& map, MapErrors errors, const SkyMap* less) const {
  const StageTimer timer("spectra");
  double sum = 0;
  for (int64_t p = 0; p < map.pixels.size(); ++p) {
    const double value = difference(map, less, p, 0);
    sum += observed_[p] && !std::isnan(value) ? value : 0;
  }
  Array<float> values = filled(map, less, 0, comm_.sum(sum) / observed_count_);
  const Vec3 dipole = dipole_fit_ ? dipole_fit_->remove(values, components_) : Vec3{0, 0, 0};
  return {transform_->analyse(values, components_), dipole, {}, errors};
}

MapModes SpectrumMeter::analyse(const SkyInMap& sky) const {
  MapModes modes = analyse(sky.map, sky.errors);
  modes.without_e = analyse_without_e(sky);
  return modes;
}

std::optional<Harmonics> SpectrumMeter::analyse_without_e(const SkyInMap& sky) const {
  if (sky.e_modes == nullptr) return std::nullopt;
  const StageTimer timer("spectra");
  return transform_->analyse(filled(sky.map, sky.e_modes, 1, 0), 2);
}

std::vector<double> SpectrumMeter::power(const Harmonics& first, const Harmonics& second, int one,
                                         int other) const {
  std::vector<double> spectrum = cross_spectrum(first, second, one, other);
  for (double& value : spectrum) value /= sky_fraction_;
  return spectrum;
}

Spectra SpectrumMeter::spectra_between(const MapModes& first, const MapModes& second) const {
  Spectra spectra;
  for (const std::array<int, 2>& pair : std::span(kSpectrumPairs).first(components_ == 1 ? 1 : 6)) {
    const auto ordered = [&](const MapModes& left, const MapModes& right) {
      const auto [one, one_place] = source_of(left, pair[0]);
      const auto [other, other_place] = source_of(right, pair[1]);
      return power(one, other, one_place, other_place);
    };
    const std::vector<double> forth = ordered(first, second);
    const std::vector<double> back = &first == &second ? forth : ordered(second, first);
    for (int l = 0; l <= lmax_; ++l) spectra.values.push_back((forth[l] + back[l]) / 2);
  }
  if (dipole_fit_) spectra.values[1] = 4 * kPi / 9 * dot(first.dipole, second.dipole);
  return spectra;
}

SpoiltMultipoles SpectrumMeter::leaks_of_sky(const MapModes& first, const MapModes& second,
                                             AutoSpectra& powers) const {
  const auto of_mean = [&](const Harmonics& one, const Harmonics& other, int place) {
    std::vector<double> mean = power(one, one, place, place);
    if (&one == &other) return mean;
    const std::vector<double> own = power(other, other, place, place),
                              cross = power(one, other, place, place);
    for (int l = 0; l <= lmax_; ++l) mean[l] = (mean[l] + own[l] + 2 * cross[l]) / 4;
    return mean;
  };
  for (int c = 0; c < components_; ++c) powers[c] = of_mean(first.all, second.all, c);
  SpoiltMultipoles leaks = find_leaks(coupling(), powers);
  if (!first.without_e || !second.without_e) return leaks;
  leaks[2].clear();
  if (first.errors == MapErrors::noise) return leaks;
  // Only the E that is left can leak into this B, which is judged as a residual's is.
  const AutoSpectra left{
      {{}, of_mean(*first.without_e, *second.without_e, 0), of_mean(*first.without_e, *second.without_e, 1)}};
  leaks[2] = find_mixing_leaks(coupling(), left, sky_fraction_)[2];
  return leaks;
}

bool SpectrumMeter::is_too_wide(int component, int l, bool holds_sky) const {
  if (observed_count_ == 0) return true;
  constexpr double kLeastFractionForDipole = 0.25;
  if (l < 2) return component == 0 && l == 1 && sky_fraction_ < kLeastFractionForDipole;
  if (!holds_sky) return false;
  // The fit takes four modes of T, which those of the cut sky must outnumber.
  constexpr double kLeastModes = 6, kMostMixing = 0.25;
  if (component == 0) return std::pow(l + 1, 2) * sky_fraction_ < kLeastModes;
  // A symmetric cut mixes odd and even multipoles unequally.
  return std::max(coupling().mixing(l), coupling().mixing(std::min(l + 1, lmax_))) > kMostMixing;
}

void SpectrumMeter::blank_spoilt(Spectra& spectra, const SpoiltMultipoles& leaks, bool holds_sky) const {
  spectra.nan_reasons.resize(spectra.values.size());
  for (std::size_t i = 0; i < spectra.values.size(); ++i) {
    const auto [one, other] = kSpectrumPairs[i / (lmax_ + 1)];
    const auto l = static_cast<int>(i % (lmax_ + 1));
    const auto has_leak = [&](int component) { return !leaks[component].empty() && leaks[component][l]; };
    // TB and EB vanish for a sky that keeps parity, however T and E are coupled, so only B's leak spoils
    // them.
    const bool leaks_in = has_leak(other) || (other != 2 && has_leak(one));
    const bool too_wide = is_too_wide(one, l, holds_sky) || is_too_wide(other, l, holds_sky);
    // An empty map has no power on any sky.
    if ((!too_wide && !leaks_in) || (spectra.values[i] == 0 && observed_count_ > 0)) continue;
    spectra.nan_reasons[i] = static_cast<double>(too_wide ? NanReason::too_wide : NanReason::leak);
    spectra.values[i] = NAN;
  }
}

Spectra SpectrumMeter::of_residual(const MapModes& modes) const {
  const StageTimer timer("spectra");
  Spectra spectra = spectra_between(modes, modes);
  if (!is_cut()) return spectra;
  const bool may_leak = dipole_fit_ && components_ > 1 && modes.errors == MapErrors::any;
  blank_spoilt(spectra,
               may_leak ? find_mixing_leaks(coupling(), powers_of(spectra, lmax_ + 1), sky_fraction_)
                        : SpoiltMultipoles(),
               false);
  return spectra;
}

Spectra SpectrumMeter::of_sky(const MapModes& modes) const {
  const StageTimer timer("spectra");
  Spectra spectra = spectra_between(modes, modes);
  AutoSpectra powers;
  if (is_cut())
    blank_spoilt(spectra, dipole_fit_ ? leaks_of_sky(modes, modes, powers) : SpoiltMultipoles(), true);
  return spectra;
}

Spectra SpectrumMeter::across(const MapModes& one, const MapModes& other) const {
  const StageTimer timer("spectra");
  Spectra spectra = spectra_between(one, other);
  if (!is_cut()) return spectra;
  AutoSpectra of_mean;
  SpoiltMultipoles leaks = dipole_fit_ ? leaks_of_sky(one, other, of_mean) : SpoiltMultipoles();
  // Noise hides E's leak in the mean of the maps, but adds nothing to their cross-spectrum.
  if (dipole_fit_ && components_ > 1 && !one.without_e) {
    const std::vector<bool> more =
        find_cross_leaks(coupling(), powers_of(spectra, lmax_ + 1), of_mean, sky_fraction_)[2];
    for (int l = 0; l <= lmax_; ++l) leaks[2][l] = leaks[2][l] || more[l];
  }
  blank_spoilt(spectra, leaks, true);
  return spectra;
}

std::vector<double> power_spectrum(const Comm& comm, const SkyMap& map) {
  std::vector<double> spectra = SpectrumMeter(comm, map).of_sky(SkyInMap{map}).values;
  if (map.components > 1) spectra.resize(spectra.size() / 6 * 4);
  return spectra;
}

std::vector<double> power_spectrum(const Harmonics& sky) {
  std::vector<double> spectra;
  for (const auto& [one, other] : std::span(kSpectrumPairs).first(sky.components == 1 ? 1 : 4))
    std::ranges::copy(cross_spectrum(sky, sky, one, other), std::back_inserter(spectra));
  return spectra;
}

double power_spectrum_memory_bytes(const Grid& grid, int components, int ranks) {
  const double directions = 3.0 * sizeof(float) * static_cast<double>(grid.pixel_count()) / ranks;
  // The modes of the sky, and their sum with those of a residual, are held beside the transform's own.
  return SphereTransform::memory_bytes(grid, spectrum_lmax(grid), components, ranks) + directions +
         Harmonics::bytes(spectrum_lmax(grid), 2 * components);
}

}  // namespace ringscan
