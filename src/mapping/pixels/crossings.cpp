#include "mapping/pixels/crossings.hpp"

#include "mapping/pixels/cell_view.hpp"

namespace ringscan {
namespace {

// Several partial sums keep the additions from waiting on each other.
template <class Term>
double sum_of(int64_t begin, int64_t end, Term term) {
  constexpr int kLanes = 8;
  std::array<double, kLanes> lanes{};
  int64_t i = begin;
  for (; i + kLanes <= end; i += kLanes) {
    for (int lane = 0; lane < kLanes; ++lane) lanes[lane] += term(i + lane);
  }
  double sum = 0;
  for (; i < end; ++i) sum += term(i);
  if (end - begin >= kLanes) {
    for (const double lane : lanes) sum += lane;
  }
  return sum;
}

}  // namespace

Crossings::Crossings(std::shared_ptr<const HitTable> table, std::shared_ptr<const PixelCovariance> covariance,
                     const Samples& samples, CrossingWeights weighting,
                     const std::optional<CrossingMask>& mask)
    : table_(std::move(table)), covariance_(std::move(covariance)), samples_(samples), weighting_(weighting) {
  const Slab pixels = table_->pixels;
  const bool pairs = weighting == CrossingWeights::pairs;
  // One more than needed, so that a rank without pixels does not fall back on the covariance.
  if (pairs) coupling_.assign(pixels.size() + 1, 1);
  if (mask) {
    if (!pairs) coupling_ = covariance_->matrices;
    const std::vector<bool> kept = mask->kept_pixels(table_->grid, pixels);
    const int width = table_->stokes == 1 ? 1 : 6;
    for (int64_t p = 0; p < pixels.size(); ++p) {
      if (!kept[p]) std::fill_n(&coupling_[p * width], width, 0);
    }
  }
  if (!pairs && !mask && covariance_->ill_conditioned == 0 && !table_->comm.any(table_->has_flags)) return;
  Array<double> gains(table_->arriving_pixel.size());
  for (std::size_t i = 0; i < gains.size(); ++i) gains[i] = gain(table_->arriving_pixel[i]);
  slot_gain_.resize(table_->slot_count + 1);
  slot_gain_.back() = 0;
  table_->routes->reply(gains.data(), slot_gain_.data());
}

double Crossings::gain(int64_t local_pixel) const {
  if (!takes_part(local_pixel)) return 0;
  if (weighting_ == CrossingWeights::ml) return 1;
  double total = 0;
  with_cells(*table_, [&](auto view) {
    for (int32_t c = view.first_cell[local_pixel]; c < view.first_cell[local_pixel + 1]; ++c)
      total += view.weight(c)[0];
  });
  return total;
}

void Crossings::add_diagonal(std::span<double> own, std::span<double> coupled) const {
  with_cells(*table_, [&, matrices = coupling()](auto view) {
    for (int64_t p = 0; p < table_->pixels.size(); ++p) {
      const double pixel_gain = gain(p);
      for (int32_t c = view.first_cell[p]; c < view.first_cell[p + 1]; ++c) {
        const auto weight = view.weight(c);
        own[view.cells[c].baseline] += pixel_gain * weight[0];
        coupled[view.cells[c].baseline] -= view.dot(weight, view.times(matrices, p, weight));
      }
    }
  });
}

void Crossings::subtract_coupled(std::span<const double> amplitudes, std::span<double> result) const {
  with_cells(*table_, [&, matrices = coupling(), pixels = table_->pixels.size()](auto view) {
    for (int64_t p = 0; p < pixels; ++p) {
      view.subtract_scanned(p, view.times(matrices, p, view.project(p, amplitudes.data())), result.data());
    }
  });
}

template <class T>
void Crossings::add_baseline_sums(std::size_t segment, std::span<const T> values, double* result) const {
  const Slab baselines = samples_.segments[segment].baselines;
  const int64_t first = samples_.baseline_start[baselines.begin];
  const int32_t* slot = table_->slot.data() + first;
  const SampleWeights& weights = table_->weights;
  const auto add = [&](double factor, auto term) {
    for (int64_t b = baselines.begin; b < baselines.end; ++b) {
      result[b] +=
          factor * sum_of(samples_.baseline_start[b] - first, samples_.baseline_start[b + 1] - first, term);
    }
  };
  if (!weights.of_sample.empty()) {
    add(1, [&](int64_t i) {
      return (slot_gain_.empty() ? 1 : slot_gain_[slot[i]]) * weights.of_sample[first + i] * values[i];
    });
  } else if (slot_gain_.empty()) {
    add(weights.of_segment[segment], [&](int64_t i) -> double { return values[i]; });
  } else {
    add(weights.of_segment[segment], [&](int64_t i) { return slot_gain_[slot[i]] * values[i]; });
  }
}

template void Crossings::add_baseline_sums(std::size_t, std::span<const float>, double*) const;
template void Crossings::add_baseline_sums(std::size_t, std::span<const double>, double*) const;

double Crossings::pairs() const {
  double count = 0;
  for (int64_t p = 0; p < table_->pixels.size(); ++p) {
    if (!takes_part(p)) continue;
    int64_t earlier = 0, in_pixel = 0;
    for (int32_t c = table_->first_cell[p]; c < table_->first_cell[p + 1]; ++c) {
      in_pixel += earlier * table_->cells[c].hits;
      earlier += table_->cells[c].hits;
    }
    count += static_cast<double>(in_pixel);
  }
  return table_->comm.sum(count);
}

}  // namespace ringscan
