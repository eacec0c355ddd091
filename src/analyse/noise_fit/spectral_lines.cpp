#include "analyse/noise_fit/spectral_lines.hpp"

#include <bit>

#include "analyse/noise_fit/normal_equations.hpp"
#include "analyse/noise_fit/periodogram.hpp"
#include "base/dispatch.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

// A slower line cannot be told from 1/f noise in one segment.
constexpr int64_t kFewestCycles = 8;
// Noise passes this multiple of its median about once in 1e8 frequencies.
constexpr float kStandsOut = 50;
// The taper spreads a line over two frequencies on each side. A peak is compared with `kSide` beyond those.
constexpr int64_t kClear = 3, kSide = 24;

double median_of(std::span<const float> powers) {
  std::vector<float> values(powers.begin(), powers.end());
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::ranges::nth_element(values, middle);
  return *middle;
}

// Sets `tapered` to the values less their mean, under the taper. Returns its largest absolute value, which is
// found by the order of the floats' bits, since the compiler can vectorise that.
RINGSCAN_DISPATCHED float apply_taper(const double* values, double mean, std::span<const float> taper,
                                      float* __restrict tapered) {
  int32_t largest = 0;
  for (std::size_t i = 0; i < taper.size(); ++i) {
    tapered[i] = taper[i] * static_cast<float>(values[i] - mean);
    largest = std::max(largest, std::bit_cast<int32_t>(tapered[i]) & INT32_MAX);
  }
  return std::bit_cast<float>(largest);
}

RINGSCAN_DISPATCHED void square_harmonics(const float* harmonics, float factor, int64_t count,
                                          float* __restrict powers) {
  for (int64_t k = 0; k < count; ++k) {
    const float real = factor * harmonics[2 * k], imaginary = factor * harmonics[2 * k + 1];
    powers[k] = real * real + imaginary * imaginary;
  }
}

// Counts for each frequency how many of those on its upper side it stands out from, and returns the most.
RINGSCAN_DISPATCHED int32_t count_far_below(const float* powers, int64_t count, int32_t* __restrict counts) {
  int32_t most = 0;
  for (int64_t k = 0; k < count; ++k) {
    const float limit = powers[k] * (1 / kStandsOut);
    int32_t below = 0;
#pragma GCC unroll 24
    for (int64_t j = kClear; j < kClear + kSide; ++j) below += powers[k + j] < limit ? 1 : 0;
    counts[k] = below;
    most = std::max(most, below);
  }
  return most;
}

// So many samples go side by side, each with its own phasor and its own sums.
constexpr int64_t kSideBySide = 32;

// Calls `work(sample, lane, t, cos(t turn), sin(t turn))` for the first `count` samples of a segment, over
// whose `length` t runs from -1/2 to 1/2.
template <class Work>
[[gnu::always_inline]] inline void for_each_phase(int64_t length, int64_t count, double turn, Work work) {
  const double step = 1 / static_cast<double>(length);
  std::array<double, kSideBySide> times, cosines, sines;
  std::complex<double> phasor = std::polar(1.0, turn * (step - 1) / 2),
                       advance = std::polar(1.0, turn * step);
  for (int lane = 0; lane < kSideBySide; ++lane, phasor *= advance) {
    times[lane] = (lane + 0.5) * step - 0.5;
    cosines[lane] = phasor.real();
    sines[lane] = phasor.imag();
  }
  advance = std::polar(1.0, turn * step * kSideBySide);
  for (int64_t first = 0; first < count; first += kSideBySide) {
    const int64_t lanes = std::min(kSideBySide, count - first);
    const double since = static_cast<double>(first) * step;
    for (int64_t lane = 0; lane < lanes; ++lane) {
      const double cosine = cosines[lane], sine = sines[lane];
      work(first + lane, lane, times[lane] + since, cosine, sine);
      cosines[lane] = cosine * advance.real() - sine * advance.imag();
      sines[lane] = cosine * advance.imag() + sine * advance.real();
    }
  }
}

RINGSCAN_DISPATCHED void add_line(double turn, std::complex<double> amplitude, std::complex<double> growth,
                                  double* __restrict values, int64_t length) {
  for_each_phase(length, length, turn,
                 [&](int64_t i, int64_t /*lane*/, double time, double cosine, double sine) {
                   values[i] += (amplitude.real() + time * growth.real()) * cosine +
                                (amplitude.imag() + time * growth.imag()) * sine;
                 });
}

// Returns the equations of the real and imaginary parts of a line's amplitude, and then of its growth. The
// first `count` samples have a weight, and a value that is already multiplied by it.
RINGSCAN_DISPATCHED NormalEquations<4> equations_of_line(double turn, int64_t length, const double* weights,
                                                         const double* weighted, int64_t count) {
  // For each power of t, these sum the weights times cos^2, cos sin and sin^2, and the values times cos and
  // sin.
  std::array<std::array<std::array<double, kSideBySide>, 5>, 3> sums{};
  for_each_phase(length, count, turn, [&](int64_t i, int64_t lane, double time, double cosine, double sine) {
    const std::array terms{weights[i] * cosine * cosine, weights[i] * cosine * sine, weights[i] * sine * sine,
                           weighted[i] * cosine, weighted[i] * sine};
#pragma GCC unroll 5
    for (std::size_t k = 0; k < terms.size(); ++k) {
      sums[0][k][lane] += terms[k];
      sums[1][k][lane] += terms[k] * time;
      if (k < 3) sums[2][k][lane] += terms[k] * time * time;
    }
  });
  NormalEquations<4> equations;
  for (std::size_t i = 0; i < 4; ++i) {
    equations.gradient[i] = sum_of(sums[i / 2][3 + i % 2]);
    for (std::size_t j = 0; j < 4; ++j)
      equations.matrix[4 * i + j] = sum_of(sums[i / 2 + j / 2][i % 2 + j % 2]);
  }
  return equations;
}

RINGSCAN_DISPATCHED void weigh_samples(std::span<const float> taper, const double* values, double mean,
                                       double* __restrict weights, double* __restrict weighted) {
  for (std::size_t i = 0; i < taper.size(); ++i) {
    const double weight = taper[i], product = weight * (values[i] - mean);
    const int64_t kept = std::isnan(product) ? 0 : -1;
    weights[i] = std::bit_cast<double>(std::bit_cast<int64_t>(weight) & kept);
    weighted[i] = std::bit_cast<double>(std::bit_cast<int64_t>(product) & kept);
  }
}

}  // namespace

void SpectralLines::Line::add_to(std::span<double> values, double factor) const {
  add_line(turn, factor * amplitude, factor * growth, values.data(), std::ssize(values));
}

void SpectralLines::subtract(std::size_t segment, std::span<double> values) const {
  for (const Line& line : of_segment_[segment]) line.add_to(values, -1);
}

SpectralLines::Window::Window(int64_t length) : fourier(length), taper(length) {
  for_each_phase(length, length, 2 * kPi,
                 [&](int64_t i, int64_t /*lane*/, double /*time*/, double cosine, double /*sine*/) {
                   taper[i] = static_cast<float>(1 + cosine);
                 });
}

bool SpectralLines::measure(std::span<const double> values) {
  if (std::exchange(windowed_, values.size()) != values.size()) {
    const int64_t length = quick_length(std::ssize(values));
    window_ = &windows_.try_emplace(length, length).first->second;
  }
  const std::span<const float> taper = window_->taper;
  const int64_t length = std::ssize(taper), last = length / 2;
  double sum = sum_of_products(taper.data(), values.data(), length);
  if (std::isnan(sum)) {
    bridged_.assign(values.begin(), values.end());
    if (!bridge_gaps(bridged_)) return false;
    values = bridged_;
    sum = sum_of_products(taper.data(), values.data(), length);
  }
  mean_ = sum / sum_of(taper);
  // Powers are relative to the largest value, which keeps them within the range of a float in any unit.
  const float largest = std::max(apply_taper(values.data(), mean_, taper, window_->fourier.series().data()),
                                 std::numeric_limits<float>::min());
  powers_.resize(last + kClear + kSide);
  square_harmonics(window_->fourier.transform(), 1 / largest, last + 1, powers_.data());
  // The harmonic at the Nyquist frequency has one mode, and the others have two.
  if (length % 2 == 0) powers_[last] /= 2;
  powers_[0] = 0;
  for (int64_t k = last + 1; k < std::ssize(powers_); ++k)
    powers_[k] = powers_[std::max<int64_t>(2 * last - k, 1)];
  // The mean square of the taper is 3/2.
  power_unit_ = double{largest} * largest / (1.5 * static_cast<double>(length));
  return true;
}

double SpectralLines::find_peak() {
  const int64_t last = std::ssize(window_->taper) / 2;
  far_below_.resize(last + 1);
  const auto is_most = [](int32_t count) { return count > kSide / 2; };
  if (!is_most(
          count_far_below(&powers_[kFewestCycles], last + 1 - kFewestCycles, &far_below_[kFewestCycles])))
    return 0;
  const auto power = [&](int64_t k) -> double { return powers_[k]; };
  int64_t peak = 0;
  for (int64_t k = kFewestCycles; k <= last; ++k) {
    if (!is_most(far_below_[k]) || power(k) <= power(peak)) continue;
    if (power(k) < power(k - 1) || power(k) < power(k + 1)) continue;
    if (power(k) < kStandsOut / 5 * std::min(power(k - kClear), power(k + kClear))) continue;
    const int64_t lowest = std::max<int64_t>(k - kClear - kSide + 1, 2);
    if (power(k) > kStandsOut * median_of({&powers_[lowest], &powers_[k - kClear + 1]})) peak = k;
  }
  if (peak == 0) return 0;
  // This is exact for a lone line under this taper.
  const double below = std::sqrt(power(peak - 1)), above = std::sqrt(power(peak + 1));
  return static_cast<double>(peak) + 2 * (above - below) / (below + 2 * std::sqrt(power(peak)) + above);
}

// The growth of the phase corrects the frequency, which makes this Gauss and Newton's method.
SpectralLines::Line SpectralLines::fit(Line line, int rounds, std::span<const double> values) {
  const std::span<const float> taper = window_->taper;
  weights_.resize(taper.size());
  weighted_.resize(taper.size());
  weigh_samples(taper, values.data(), mean_, weights_.data(), weighted_.data());
  for (int round = 0; round < rounds; ++round) {
    if (std::norm(line.amplitude) > 0)
      line.turn -= std::clamp((line.growth / line.amplitude).imag(), -kPi, kPi);
    NormalEquations<4> equations = equations_of_line(line.turn, std::ssize(values), weights_.data(),
                                                     weighted_.data(), std::ssize(taper));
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
double SpectralLines::refit(std::size_t segment, std::span<double> values) {
  constexpr std::size_t kMostLines = 40;
  constexpr int kRounds = 3;
  if (std::ssize(values) < 4 * kFewestCycles) return 0;
  std::vector<Line>& lines = of_segment_[segment];
  before_refit_[segment] = std::exchange(lines, {});
  std::vector<double> before;
  const auto change = [&](const Line& line, double factor) {
    if (before.empty()) before.assign(values.begin(), values.end());
    line.add_to(values, factor);
  };
  for (const Line& line : before_refit_[segment]) change(line, 1);
  while (lines.size() < kMostLines && measure(values)) {
    const double cycles = find_peak();
    if (cycles == 0) break;
    const double turn =
        2 * kPi * cycles * static_cast<double>(values.size()) / static_cast<double>(window_->taper.size());
    change(lines.emplace_back(fit({turn}, kRounds, values)), -1);
  }
  // Gaps spread each line over all frequencies, so the weaker lines were noise to the fit of a stronger one.
  for (std::size_t k = 0; k + 1 < lines.size(); ++k) {
    change(lines[k], 1);
    lines[k] = fit(lines[k], 1, values);
    change(lines[k], -1);
  }
  double squares = 0;
  for (std::size_t i = 0; i < before.size(); ++i)
    squares += std::isnan(values[i]) ? 0 : std::pow(values[i] - before[i], 2);
  if (squares == 0) return 0;
  const double white = power_unit_ * median_of(std::span(powers_).first(window_->taper.size() / 2 + 1));
  return squares / static_cast<double>(values.size()) / white;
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
