#include "analyse/noise_fit/spectral_lines.hpp"

#include "analyse/noise_fit/normal_equations.hpp"
#include "analyse/noise_fit/periodogram.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

// A slower line cannot be told from 1/f noise in one segment.
constexpr int64_t kFewestCycles = 8;

double median_of(std::vector<double> values) {
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::ranges::nth_element(values, middle);
  return *middle;
}

// Calls `work(sample, t, exp(i t turn))` for each sample, where t runs from -1/2 to 1/2.
template <class Work>
void for_each_phase(std::size_t length, double turn, Work work) {
  const double step = 1 / static_cast<double>(length), first = (step - 1) / 2;
  const std::complex<double> advance = std::polar(1.0, turn * step);
  std::complex<double> phasor = std::polar(1.0, turn * first);
  for (std::size_t i = 0; i < length; ++i, phasor *= advance)
    work(i, first + static_cast<double>(i) * step, phasor);
}

}  // namespace

void SpectralLines::Line::add_to(std::span<double> values, double factor) const {
  for_each_phase(values.size(), turn, [&](std::size_t i, double time, std::complex<double> phasor) {
    values[i] += factor * ((amplitude + time * growth) * std::conj(phasor)).real();
  });
}

void SpectralLines::subtract(std::size_t segment, std::span<double> values) const {
  for (const Line& line : of_segment_[segment]) line.add_to(values, -1);
}

bool SpectralLines::measure(std::span<const double> weights, std::span<const double> values) {
  const std::size_t length = values.size();
  tapered_.assign(values.begin(), values.end());
  if (!bridge_gaps(weights, tapered_)) return false;
  if (taper_.size() != length) {
    taper_.resize(length);
    for_each_phase(length, 2 * kPi, [&](std::size_t i, double /*time*/, std::complex<double> phasor) {
      taper_[i] = 1 + phasor.real();
    });
  }
  mean_ = std::transform_reduce(taper_.begin(), taper_.end(), tapered_.begin(), 0.0) /
          static_cast<double>(length);
  for (std::size_t i = 0; i < length; ++i) tapered_[i] = taper_[i] * (tapered_[i] - mean_);

  HarmonicBasis& basis = bases_.try_emplace(length, static_cast<int>(length), true).first->second;
  harmonics_.resize(length);
  basis.analyse<double>(tapered_, harmonics_);
  // The mean square of the taper is 3/2, and a frequency has two harmonics. So white noise has its variance.
  powers_.assign(length / 2 + 1, 0);
  for (int64_t h = 1; h < std::ssize(harmonics_); ++h)
    powers_[(h + 1) / 2] += harmonics_[h] * harmonics_[h] / (3 * basis.squared_norm(h));
  return true;
}

double SpectralLines::find_peak() const {
  // Noise passes this multiple of its median about once in 1e8 frequencies.
  constexpr double kStandsOut = 50;
  // The taper spreads a line over two frequencies on each side.
  constexpr int64_t kClear = 3, kSide = 24;
  const int64_t last = std::ssize(powers_) - 1;
  // The spectrum is mirrored at the Nyquist frequency.
  const auto power = [&](int64_t k) { return powers_[std::max<int64_t>(k > last ? 2 * last - k : k, 1)]; };
  const auto level_beside = [&](int64_t k, int64_t direction) {
    std::vector<double> side;
    for (int64_t j = kClear; j < kClear + kSide && k + direction * j > 1; ++j)
      side.push_back(power(k + direction * j));
    return median_of(std::move(side));
  };
  int64_t peak = 0;
  for (int64_t k = kFewestCycles; k <= last; ++k) {
    if (power(k) <= powers_[peak] || power(k) < power(k - 1) || power(k) < power(k + 1)) continue;
    // A cheap test spares most of the medians.
    if (power(k) < kStandsOut / 5 * std::min(power(k - kClear), power(k + kClear))) continue;
    if (power(k) > kStandsOut * level_beside(k, -1) && power(k) > kStandsOut * level_beside(k, 1)) peak = k;
  }
  if (peak == 0) return 0;
  // This is exact for a lone line under this taper.
  const double below = std::sqrt(power(peak - 1)), above = std::sqrt(power(peak + 1));
  return static_cast<double>(peak) + 2 * (above - below) / (below + 2 * std::sqrt(power(peak)) + above);
}

// The growth of the phase corrects the frequency, which makes this Gauss and Newton's method.
SpectralLines::Line SpectralLines::fit(double cycles, std::span<const double> weights,
                                       std::span<const double> values) const {
  constexpr int kRounds = 3;
  Line line{2 * kPi * cycles};
  for (int round = 0; round < kRounds; ++round) {
    if (std::norm(line.amplitude) > 0)
      line.turn -= std::clamp((line.growth / line.amplitude).imag(), -kPi, kPi);
    NormalEquations<4> equations;
    for_each_phase(values.size(), line.turn, [&](std::size_t i, double time, std::complex<double> phasor) {
      if (weights[i] == 0) return;
      equations.add({phasor.real(), phasor.imag(), time * phasor.real(), time * phasor.imag()},
                    values[i] - mean_, taper_[i]);
    });
    // At the Nyquist frequency the cosine or the sine vanishes.
    for (std::size_t k = 0; k < 4; ++k) equations.add_prior(k, 1e-9 * static_cast<double>(values.size()));
    const std::array<double, 4> found = equations.solution();
    line.amplitude = {found[0], found[1]};
    line.growth = {found[2], found[3]};
  }
  return line;
}

// A map that was made with a strong line scatters it into many weak ones, so none of the earlier lines is
// kept.
double SpectralLines::refit(std::size_t segment, std::span<const double> weights, std::span<double> values) {
  constexpr std::size_t kMostLines = 40;
  if (std::ssize(values) < 4 * kFewestCycles) return 0;
  const std::vector<double> before(values.begin(), values.end());
  std::vector<Line>& lines = of_segment_[segment];
  before_refit_[segment] = std::exchange(lines, {});
  for (const Line& line : before_refit_[segment]) line.add_to(values, 1);
  while (lines.size() < kMostLines && measure(weights, values)) {
    const double cycles = find_peak();
    if (cycles == 0) break;
    lines.emplace_back(fit(cycles, weights, values)).add_to(values, -1);
  }
  double squares = 0;
  for (std::size_t i = 0; i < values.size(); ++i)
    squares += weights[i] > 0 ? std::pow(values[i] - before[i], 2) : 0;
  return squares > 0 ? squares / static_cast<double>(values.size()) / median_of(powers_) : 0;
}

void SpectralLines::extrapolate(std::size_t segment, double factor) {
  std::vector<Line>& lines = of_segment_[segment];
  const auto scaled = [](const Line& line, double by) {
    return Line{line.turn, by * line.amplitude, by * line.growth};
  };
  for (Line& line : lines) line = scaled(line, 1 + factor);
  for (const Line& line : before_refit_[segment]) lines.push_back(scaled(line, -factor));
}

std::vector<double> SpectralLines::strongest_hz(const Comm& comm, const Timeline& timeline,
                                                std::size_t detectors) const {
  struct Tally {
    double segments = 0, with_lines = 0, power = 0, hz = NAN;

    void add(const Tally& other) {
      segments += other.segments;
      with_lines += other.with_lines;
      if (other.power > power) hz = other.hz;
      power = std::max(power, other.power);
    }
  };
  std::vector<Tally> mine(detectors), all(detectors);
  for (std::size_t k = 0; k < of_segment_.size(); ++k) {
    const Segment& segment = timeline.segments[k];
    const double duration_s = static_cast<double>(timeline.samples_of(k).size()) * segment.sample_time_s;
    mine[segment.detector].add({1, of_segment_[k].empty() ? 0.0 : 1.0});
    for (const Line& line : of_segment_[k])
      mine[segment.detector].add({0, 0, std::norm(line.amplitude), line.turn / (2 * kPi * duration_s)});
  }
  const std::vector<Tally> of_ranks = comm.concatenate<Tally>(mine);
  for (std::size_t k = 0; k < of_ranks.size(); ++k) all[k % detectors].add(of_ranks[k]);
  std::vector<double> frequencies(detectors);
  std::ranges::transform(all, frequencies.begin(), [](const Tally& each) {
    return 10 * each.with_lines >= each.segments ? each.hz : NAN;
  });
  return frequencies;
}

}  // namespace ringscan
