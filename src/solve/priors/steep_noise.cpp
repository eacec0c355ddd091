#include "solve/priors/steep_noise.hpp"

#include <algorithm>

#include "base/units.hpp"

namespace ringscan {
namespace {

// This is the square of the sine for small angles, and the mean of that square for large ones.
double smoothed_square_sine(double angle) {
  return angle * angle / (1 + 2 * angle * angle);
}

// It integrates by the midpoint rule in the logarithm, which suits power laws.
template <class Function>
double integral_of(Function function, double from, double to) {
  constexpr int kSteps = 200;
  if (!(from < to)) return 0;
  const double step = std::log(to / from) / kSteps;
  double sum = 0;
  for (int i = 0; i < kSteps; ++i) {
    const double x = from * std::exp((i + 0.5) * step);
    sum += function(x) * x * step;
  }
  return sum;
}

}  // namespace

bool is_steep(const NoiseSpectrum& noise) {
  return noise.slope > 2 && noise.knee_hz > noise.fmin_hz;
}

double mission_span_s(const Comm& comm, const Timeline& timeline) {
  double first = INFINITY, last = -INFINITY;
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    first = std::min(first, timeline.segments[k].start_s);
    last = std::max(last, timeline.segments[k].start_s + timeline.seconds_in(k));
  }
  return comm.max(last) - comm.min(first);
}

// A series' first harmonic stands for the frequencies down to half its own.
SlowReach reach_of(const Segment& segment, double duration_s, double span_s) {
  return {segment.spins, 0.5 / (segment.series_length > 0 ? segment.series_length * duration_s : 2 * span_s)};
}

// With x in cycles a pass, the frequency x < k / 2 gives cosine k the power 64 x^2 s F P / (pi^2 k^4). There
// F = sin^2(spins pi x) / (spins sin^2(pi x)) is the gain of averaging the spins, and s is cos^2(pi x) for
// odd k and sin^2(pi x) for even k. A walk's cosines have just the power at their own frequency, so only the
// excess of P over the walk through that point counts.
std::vector<double> leaked_powers(const NoiseSpectrum& noise, double once_s, SlowReach reach, int64_t count) {
  std::vector<double> powers(count, 0);
  if (!is_steep(noise) || std::isinf(reach.lowest_hz)) return powers;
  const double spins = reach.spins;
  const auto over_walk = [&](double x) { return x * x * noise.correlated_power(x / once_s); };
  for (const int64_t first : {1, 2}) {
    const bool odd = first == 1;
    const auto gain = [&](double x) {
      const double angle = spins * kPi * x, even = smoothed_square_sine(angle) / spins;
      const double unpredicted = reach.is_predicted ? angle * angle / (1 + angle * angle) : 1;
      return odd ? unpredicted * even / std::pow(std::tan(kPi * x), 2) : even;
    };
    const double lowest = reach.lowest_hz * once_s, mean_gain = odd ? 1 - 0.5 / spins : 0.5 / spins;
    double gains = integral_of(gain, lowest, 0.5);
    double sum = integral_of([&](double x) { return gain(x) * over_walk(x); }, lowest, 0.5);
    for (int64_t k = first; k < count; k += 2) {
      const double own = static_cast<double>(k) / 2;
      if (k > 2) {
        gains += mean_gain;
        sum += mean_gain * over_walk(std::ceil(own) - 1);
      }
      powers[k] = 4 * std::max(0.0, sum - gains * over_walk(own)) / std::pow(kPi * own * own, 2);
    }
  }
  return powers;
}

MeanSpectrum at_most_a_walk(MeanSpectrum spectrum, double lowest_hz) {
  for (NoiseSpectrum* part : {&spectrum.noise, &spectrum.added}) {
    if (is_steep(*part)) {
      const NoiseSpectrum steep{part->knee_hz, part->slope, part->fmin_hz};
      const double lag_s = std::max(spectrum.step_s, 0.5 / steep.knee_hz), floor = std::pow(steep.fmin_hz, 2);
      const auto change_by = [&](auto power) {
        return integral_of([&](double hz) { return power(hz) * smoothed_square_sine(kPi * hz * lag_s); },
                           std::min(lowest_hz, 0.1 / lag_s), 100 / lag_s);
      };
      part->knee_hz = std::sqrt(floor + change_by([&](double hz) { return steep.correlated_power(hz); }) /
                                            change_by([&](double hz) { return 1 / (hz * hz + floor); }));
    }
    part->slope = std::min(part->slope, 2.0);
  }
  return spectrum;
}

}  // namespace ringscan
