#include "mapping/harmonic_system.hpp"

#include <algorithm>
#include <numeric>

#include "mapping/cell_view.hpp"
#include "mapping/noise_prior.hpp"

namespace ringscan {
namespace {

double white_weight(const Samples& samples, const Segment& segment) {
  if (samples.sigma.empty()) return 1 / (segment.sigma * segment.sigma);
  // The median ignores spikes, and the placeholders of a few flagged samples.
  const Slab range = samples.samples_of(segment);
  std::vector<double> sigmas(samples.sigma.begin() + range.begin, samples.sigma.begin() + range.end);
  const auto median = sigmas.begin() + range.size() / 2;
  std::ranges::nth_element(sigmas, median);
  return 1 / (*median * *median);
}

}  // namespace

HarmonicSystem::HarmonicSystem(const Samples& samples, const NormalSystem& offsets, Binner& binner)
    : samples_(samples),
      offsets_(offsets),
      crossings_(offsets.terms().front()),
      binner_(binner),
      stream_(samples.baseline_start.back()),
      outgoing_sky_(crossings_.table().arriving_pixel.size() * crossings_.table().stokes),
      slot_sky_((crossings_.table().slot_count + 1) * crossings_.table().stokes, 0) {
  for (std::size_t k = 0; k < samples.segments.size(); ++k) add_piece(k);
  // Harmonics that mimic the sky are held by their prior alone, so errors grow by the ratio of the two.
  double growth = 30;
  for (const Piece& piece : pieces_) {
    if (piece.unknowns.size() > 1)
      growth =
          std::max(growth, diagonal_[piece.unknowns.begin + 1] / (piece.weight * (*piece.precisions)[1]));
  }
  rough_error_ = std::numeric_limits<float>::epsilon() / 4 * offsets.comm().max(growth);
  size_ = offsets.comm().sum(std::ssize(diagonal_));
  if (size_ > INT32_MAX) {
    throw CollectiveError(
        InputError("destripe.method = optimal would have {} unknowns, past the limit of 2^31", size_));
  }
}

void HarmonicSystem::add_piece(std::size_t number) {
  const Segment& segment = samples_.segments[number];
  const NoiseSpectrum& noise = segment.noise;
  const int64_t length = samples_.samples_of(segment).size();
  const auto samples = static_cast<double>(length);
  const bool periodic = segment.closed && noise_closes_ring(noise, 1 / (segment.sample_time_s * samples));
  HarmonicBasis& basis =
      bases_.try_emplace({length, periodic}, static_cast<int>(length), periodic).first->second;
  std::vector<double>& precisions = precisions_[{noise.knee_hz, noise.slope, noise.fmin_hz, noise.drift_hz,
                                                 segment.sample_time_s, samples, periodic ? 1.0 : 0.0}];
  if (precisions.empty()) precisions = harmonic_precisions(noise, segment.sample_time_s, basis, length);

  const double weight = white_weight(samples_, segment);
  pieces_.push_back(
      {&basis, &precisions, weight, {std::ssize(diagonal_), std::ssize(diagonal_) + std::ssize(precisions)}});
  const auto own = offsets_.own_weights().begin();
  const double mean_weight =
      std::accumulate(own + segment.baselines.begin, own + segment.baselines.end, 0.0) / samples;
  for (int64_t k = 0; k < std::ssize(precisions); ++k) {
    const double diagonal = mean_weight * basis.squared_norm(k) + weight * precisions[k];
    diagonal_.push_back(diagonal > 0 ? diagonal : 1);
  }
}

std::span<const double> HarmonicSystem::noise(std::size_t segment, std::span<const double> vector) const {
  const Piece& piece = pieces_[segment];
  return piece.basis->synthesise<double>(vector.subspan(piece.unknowns.begin, piece.unknowns.size()));
}

void HarmonicSystem::apply(std::span<const double> vector, std::span<double> result) const {
  multiply<double>(vector, result);
}

void HarmonicSystem::apply_roughly(std::span<const double> vector, std::span<double> result) const {
  multiply<float>(vector, result);
}

template <class Real>
void HarmonicSystem::multiply(std::span<const double> vector, std::span<double> result) const {
  // Where a segment's samples all weigh the same, T' w T is diagonal, and T a need not be kept.
  const bool even = crossings_.slot_gain().empty() && crossings_.table().weights.of_sample.empty();
  binner_.start(1);
  for (std::size_t k = 0; k < pieces_.size(); ++k) {
    const Piece& piece = pieces_[k];
    const auto series =
        piece.basis->synthesise<Real>(vector.subspan(piece.unknowns.begin, piece.unknowns.size()));
    binner_.add<Real>(k, {series});
    if (!even) std::ranges::copy(series, &stream_[samples_.samples_of(samples_.segments[k]).begin]);
  }
  binner_.deliver(pixel_sums_);
  fetch_sky(pixel_sums_);

  for (std::size_t k = 0; k < pieces_.size(); ++k) {
    analyse_residual<Real>(k, !even, result);
    const Piece& piece = pieces_[k];
    const double* precisions = piece.precisions->data();
    for (int64_t first = piece.unknowns.begin, i = 0; i < piece.unknowns.size(); ++i) {
      result[first + i] += (even ? diagonal_[first + i] : piece.weight * precisions[i]) * vector[first + i];
    }
  }
}

void HarmonicSystem::project(const Array<double>& pixel_sums, std::span<double> result) const {
  fetch_sky(pixel_sums);
  for (std::size_t k = 0; k < pieces_.size(); ++k) analyse_residual<double>(k, true, result);
}

void HarmonicSystem::fetch_sky(const Array<double>& pixel_sums) const {
  const HitTable& table = crossings_.table();
  with_cells(table, [&, coupling = crossings_.coupling()](auto view) {
    double* outgoing = outgoing_sky_.data();
    for (const int32_t pixel : table.arriving_pixel) {
      for (const double value : view.times(coupling, pixel, view.load(pixel_sums.data(), pixel)))
        *outgoing++ = value;
    }
  });
  table.routes->reply(outgoing_sky_.data(), slot_sky_.data(), table.stokes);
}

template <class Real>
void HarmonicSystem::analyse_residual(std::size_t segment, bool with_stream, std::span<double> result) const {
  const Piece& piece = pieces_[segment];
  const std::span<Real> residual = piece.basis->series<Real>();
  samples_.polarised ? write_residual<3>(segment, with_stream, residual)
                     : write_residual<1>(segment, with_stream, residual);
  piece.basis->analyse<Real>(result.subspan(piece.unknowns.begin, piece.unknowns.size()));
}

template <int Stokes, class Real>
void HarmonicSystem::write_residual(std::size_t segment, bool with_stream, std::span<Real> residual) const {
  const HitTable& table = crossings_.table();
  const int64_t first = samples_.samples_of(samples_.segments[segment]).begin;
  const int32_t* slot = &table.slot[first];
  const auto write = [&, slot_sky = slot_sky_.data()](auto weigh) {
    for (int64_t i = 0; i < std::ssize(residual); ++i) {
      const double* sky = slot_sky + int64_t{slot[i]} * Stokes;
      double seen = sky[0];
      if constexpr (Stokes == 3) seen += sky[1] * samples_.q[first + i] + sky[2] * samples_.u[first + i];
      residual[i] = static_cast<Real>(weigh(i, seen));
    }
  };
  const std::span<const double> gain = crossings_.slot_gain();
  const bool varies = !table.weights.of_sample.empty();
  const double weight = varies ? 0 : table.weights.of_segment[segment];
  if (!with_stream) {
    write([weight](int64_t, double seen) { return -weight * seen; });
    return;
  }
  write([&](int64_t i, double seen) {
    return (varies ? table.weights.of_sample[first + i] : weight) * (gain.empty() ? 1 : gain[slot[i]]) *
           (stream_[first + i] - seen);
  });
}

// Only the offsets have a null space. It is that of the baselines, with each segment's all alike.
void HarmonicSystem::remove_null_space(std::span<double> vector) const {
  const NullSpace& space = offsets_.null_space();
  const auto group_of = [&](std::size_t k) {
    return space.group_of(offsets_.my_rows().begin + samples_.segments[k].baselines.begin);
  };
  std::vector<double> sums(2 * space.group_sizes().size(), 0);
  for (std::size_t k = 0; k < pieces_.size(); ++k) {
    if (group_of(k) < 0) continue;
    sums[2 * group_of(k)] += vector[pieces_[k].unknowns.begin];
    ++sums[2 * group_of(k) + 1];
  }
  comm().combine(sums);
  for (std::size_t k = 0; k < pieces_.size(); ++k) {
    double& offset = vector[pieces_[k].unknowns.begin];
    offset = group_of(k) < 0 ? 0 : offset - sums[2 * group_of(k)] / sums[2 * group_of(k) + 1];
  }
}

}  // namespace ringscan
