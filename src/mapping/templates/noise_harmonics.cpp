#include "mapping/templates/noise_harmonics.hpp"

#include <numeric>

#include "mapping/templates/noise_prior.hpp"

namespace ringscan {
namespace {

// The white level that a segment's spectrum is relative to.
double white_weight(const Samples& samples, std::size_t segment) {
  if (samples.sigma.empty()) return std::pow(samples.segment_sigma[segment], -2);
  // The median ignores spikes, and the placeholders of a few flagged samples.
  const Slab range = samples.samples_of(segment);
  std::vector<double> sigmas(samples.sigma.begin() + range.begin, samples.sigma.begin() + range.end);
  const auto median = sigmas.begin() + range.size() / 2;
  std::ranges::nth_element(sigmas, median);
  return 1 / (*median * *median);
}

}  // namespace

NoiseHarmonics::NoiseHarmonics(const Samples& samples, const NormalSystem& offsets) : offsets_(offsets) {
  std::map<std::array<double, 7>, std::vector<double>> priors;
  for (std::size_t k = 0; k < samples.segments.size(); ++k) {
    const Segment& segment = samples.segments[k];
    const NoiseSpectrum& noise = segment.noise;
    const int64_t length = samples.samples_of(k).size();
    const auto count = static_cast<double>(length);
    const bool periodic = segment.closed && noise_closes_ring(noise, 1 / (segment.sample_time_s * count));
    HarmonicBasis& basis =
        bases_.try_emplace({length, periodic}, static_cast<int>(length), periodic).first->second;
    std::vector<double>& prior = priors[{noise.knee_hz, noise.slope, noise.fmin_hz, noise.drift_hz,
                                         segment.sample_time_s, count, periodic ? 1.0 : 0.0}];
    if (prior.empty()) prior = harmonic_precisions(noise, segment.sample_time_s, basis, length);
    pieces_.push_back({&basis,
                       {std::ssize(weights_), std::ssize(weights_) + std::ssize(prior)},
                       offsets.null_space().group_of(offsets.my_rows().begin + segment.baselines.begin)});

    const auto own = offsets.row_sizes().begin();
    const double mean_weight =
        std::accumulate(own + segment.baselines.begin, own + segment.baselines.end, 0.0) / count;
    const double white = white_weight(samples, k);
    for (int64_t h = 0; h < std::ssize(prior); ++h) {
      weights_.push_back(mean_weight * basis.squared_norm(h));
      precisions_.push_back(white * prior[h]);
    }
  }
}

// The solved harmonics end at a frequency, so a stretch of a long ring has about the same share of them.
double NoiseHarmonics::share_of_samples(const NoiseSpectrum& noise, double sample_time_s, int length) {
  length = std::min(length, 1 << 16);
  return static_cast<double>(harmonic_precisions(noise, sample_time_s, {length, true}, length).size()) /
         length;
}

void NoiseHarmonics::add(std::size_t segment, std::span<const double> amplitudes, Series series) {
  const Piece& piece = pieces_[segment];
  std::visit(
      [&]<class Real>(std::span<Real> sum) {
        const auto own = amplitudes.subspan(piece.amplitudes.begin, piece.amplitudes.size());
        std::ranges::transform(sum, piece.basis->synthesise<Real>(own), sum.begin(), std::plus());
      },
      series);
}

void NoiseHarmonics::project(std::size_t segment, Series series, std::span<double> amplitudes) {
  const Piece& piece = pieces_[segment];
  projected_.resize(piece.amplitudes.size());
  std::visit([&]<class Real>(std::span<Real> values) { piece.basis->analyse<Real>(values, projected_); },
             series);
  for (std::size_t h = 0; h < projected_.size(); ++h) amplitudes[piece.amplitudes.begin + h] += projected_[h];
}

void NoiseHarmonics::add_prior(std::span<const double> amplitudes, std::span<double> result) const {
  for (std::size_t i = 0; i < result.size(); ++i) result[i] += precisions_[i] * amplitudes[i];
}

// Only the offsets have a null space. It is that of the baselines, with each segment's all alike.
void NoiseHarmonics::remove_null_space(std::span<double> amplitudes) const {
  std::vector<double> sums(2 * offsets_.null_space().group_sizes().size(), 0);
  for (const Piece& piece : pieces_) {
    if (piece.group < 0) continue;
    sums[2 * piece.group] += amplitudes[piece.amplitudes.begin];
    ++sums[2 * piece.group + 1];
  }
  offsets_.comm().combine(sums);
  for (const Piece& piece : pieces_) {
    double& offset = amplitudes[piece.amplitudes.begin];
    offset = piece.group < 0 ? 0 : offset - sums[2 * piece.group] / sums[2 * piece.group + 1];
  }
}

}  // namespace ringscan
