#include "solve/offsets/coarse_sky.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "solve/algebra/cholesky.hpp"
#include "solve/pixels/cell_view.hpp"

namespace ringscan {
namespace {

constexpr int64_t kMostUnknowns = 3072;
// S is singular along the monopole, so this share of M is added to it.
constexpr double kDamping = 3e-4;

int shift_for(double pixels, int stokes) {
  int shift = 0;
  while (std::ldexp(pixels, -shift) * stokes > kMostUnknowns) shift += 2;
  return shift;
}

double all_pixels(const TableLoad& load) {
  return std::round(load.pixels * load.ranks);
}

double entries_of(const TableLoad& load, double baselines) {
  return baselines + std::ldexp(load.cells, -shift_for(all_pixels(load), load.stokes) / 2);
}

// Behind a plate, Q and U average out of a baseline, and the room is better spent on smaller pixels of I.
int mimicking_stokes(const PassageTable& table) {
  constexpr double kLeastShare = 0.01;
  std::array<double, 2> squares{};  // Of I, and of Q and U, in the first baseline of each segment.
  for (const Passages& passages : table.segments()) {
    with_weights(passages, table.stokes, [&](auto weights) {
      decltype(weights(0)) sum{0};
      for (int64_t i = 0; i < (passages.ends.empty() ? 0 : passages.ends[0]); ++i) sum += weights(i);
      const auto sums = sum.with_unit(weights.unit);
      for (std::size_t k = 0; k < sums.size(); ++k)
        squares[k == 0 ? 0 : 1] += std::pow(weights.factor * sums[k], 2);
    });
  }
  table.comm.combine(squares);
  return squares[1] > kLeastShare * squares[0] ? 3 : 1;
}

}  // namespace

bool CoarseSky::pays(const TableLoad& crossings, double own_baselines) {
  constexpr double kLeastPassages = 1.5e6;
  constexpr double kFewLargePixels = 32;
  // Longer baselines take fewer iterations, so these must cost more to repay the factorisation.
  constexpr double kLeastPassagesIfLong = 1e7, kMostPairsPerPassage = 8;
  const double entries = entries_of(crossings, own_baselines), crossed = entries / own_baselines;
  return crossings.cells >= (crossed <= kFewLargePixels ? kLeastPassages : kLeastPassagesIfLong) &&
         4 * entries <= crossings.cells && crossed * entries <= kMostPairsPerPassage * crossings.cells;
}

double CoarseSky::bytes(const TableLoad& crossings, double own_baselines) {
  if (!pays(crossings, own_baselines)) return 0;
  const double pixels = all_pixels(crossings);
  const double seen = std::min(pixels, crossings.slots * crossings.ranks);
  const double size = crossings.stokes * std::ldexp(seen, -shift_for(pixels, crossings.stokes));
  return sizeof(double) * (size * size + 2 * own_baselines) +
         (sizeof(uint16_t) + sizeof(float) * crossings.stokes) * entries_of(crossings, own_baselines);
}

CoarseSky::CoarseSky(const TimeTables& tables)
    : comm_(tables.comm()),
      stokes_(mimicking_stokes(tables.crossings())),
      shift_(shift_for(static_cast<double>(tables.crossings().grid.pixel_count()), stokes_)),
      number_of_(tables.crossings().grid.pixel_count() >> shift_, 0) {
  const Slab pixels = tables.crossings().pixels;
  for (int64_t p = 0; p < pixels.size(); ++p) {
    if (tables.coupling(p) != nullptr) number_of_[(pixels.begin + p) >> shift_] = 1;
  }
  comm_.combine(number_of_, MPI_MAX);
  int32_t seen = 0;
  for (int32_t& number : number_of_) number = number != 0 ? seen++ : -1;
  size_ = int64_t{stokes_} * seen;
  factor_.assign(size_ * size_, 0);
}

std::unique_ptr<CoarseSky> CoarseSky::make(const TimeTables& tables, std::span<const double> weights) {
  if (tables.comm().any(!claim_blas_buffer())) return nullptr;
  std::unique_ptr<CoarseSky> sky(new CoarseSky(tables));
  if (sky->size_ == 0) return nullptr;
  sky->gather_passages(tables, weights);
  sky->stokes_ == 1 ? sky->subtract_baselines<1>() : sky->subtract_baselines<3>();
  sky->add_pixel_weights(tables);
  // A few rows at a time, since MPI takes a copy.
  constexpr int64_t kPiece = 1 << 18;
  const int64_t count = std::ssize(sky->factor_);
  for (int64_t first = 0; first < count; first += kPiece)
    sky->comm_.combine(std::span(sky->factor_).subspan(first, std::min(kPiece, count - first)));
  if (sky->comm_.any(factorise(sky->factor_.data(), sky->size_) != 0)) return nullptr;
  return sky;
}

void CoarseSky::gather_passages(const TimeTables& tables, std::span<const double> weights) {
  const PassageTable& table = tables.crossings();
  const Array<int16_t> large = table.ask<int16_t>(1, [&](int32_t pixel, int16_t* number) {
    *number = static_cast<int16_t>(
        tables.coupling(pixel) != nullptr ? number_of_[(table.pixels.begin + pixel) >> shift_] : -1);
  });
  // A count in some of the segments spares the memory of arrays that grow.
  constexpr std::size_t kStride = 7;
  int64_t count = 0;
  for (std::size_t k = 0; k < table.segments().size(); k += kStride) {
    int last = -1;
    for (const int32_t slot : table.segments()[k].slot) {
      count += large[slot] >= 0 && large[slot] != last ? 1 : 0;
      last = large[slot] >= 0 ? large[slot] : last;
    }
  }
  pixel_.reserve((kStride + 1) * count + weights.size());
  entries_.reserve(stokes_ * pixel_.capacity());
  inverse_roots_.resize(weights.size());
  std::ranges::transform(weights, inverse_roots_.begin(),
                         [](double w) { return w > 0 ? 1 / std::sqrt(w) : 1; });
  first_entry_.assign(1, 0);
  for (const Passages& passages : table.segments()) {
    with_weights(passages, table.stokes, [&](auto weights_of) {
      for (std::size_t b = 0; b < passages.ends.size(); ++b) {
        const double scale = weights_of.factor * inverse_roots_[first_entry_.size() - 1];
        using Sum = decltype(weights_of(0));
        const auto close = [&](int pixel, Sum sum) __attribute__((noinline)) {
          if (pixel < 0) return;
          pixel_.push_back(static_cast<uint16_t>(pixel));
          const auto entry = sum.with_unit(weights_of.unit);
          for (int k = 0; k < std::min<int>(stokes_, entry.size()); ++k)
            entries_.push_back(static_cast<float>(scale * entry[k]));
        };
        int open = -1;
        Sum sum{0};
        for_each_slot<1>(passages, b, large.data(), [&](int64_t i, const int16_t* pixel) {
          if (*pixel < 0) return;
          if (*pixel != open) [[unlikely]]
            close(std::exchange(open, *pixel), std::exchange(sum, Sum{0}));
          sum += weights_of(i);
        });
        close(open, sum);
        first_entry_.push_back(std::ssize(pixel_));
      }
    });
  }
}

template <int Stokes>
void CoarseSky::subtract_baselines() {
  for (std::size_t b = 0; b + 1 < first_entry_.size(); ++b) {
    for (int64_t i = first_entry_[b]; i < first_entry_[b + 1]; ++i) {
      for (int64_t j = first_entry_[b]; j < first_entry_[b + 1]; ++j) {
        if (pixel_[j] > pixel_[i]) continue;
        double* block = &factor_[Stokes * (size_ * pixel_[i] + pixel_[j])];
        for (int r = 0; r < Stokes; ++r) {
          for (int c = 0; c < Stokes; ++c)
            block[size_ * r + c] -= double{entries_[Stokes * i + r]} * entries_[Stokes * j + c];
        }
      }
    }
  }
}

void CoarseSky::add_pixel_weights(const TimeTables& tables) {
  const Slab pixels = tables.crossings().pixels;
  for (int64_t p = 0; p < pixels.size(); ++p) {
    const double* covariance = tables.coupling(p);
    if (covariance == nullptr) continue;
    const Symmetric weights =
        tables.crossings().stokes == 1 ? Symmetric{1 / *covariance} : inverse(covariance);
    double* block = &factor_[(size_ + 1) * stokes_ * number_of_[(pixels.begin + p) >> shift_]];
    for (int c = 0, k = 0; c < stokes_; ++c) {
      for (int r = c; r < stokes_; ++r) block[size_ * r + c] += (1 + kDamping) * weights[k++];
    }
  }
}

void CoarseSky::precondition(std::span<const double> residual, std::span<double> result) const {
  sky_.assign(size_, 0);
  with_stokes(stokes_, [&](auto view) {
    constexpr int64_t kStokes = view.kStokes;
    for (std::size_t b = 0; b < residual.size(); ++b) {
      const double scaled = result[b] = inverse_roots_[b] * residual[b];
      for (int64_t i = first_entry_[b]; i < first_entry_[b + 1]; ++i) {
        for (int k = 0; k < kStokes; ++k) sky_[kStokes * pixel_[i] + k] += scaled * entries_[kStokes * i + k];
      }
    }
    comm_.combine(sky_);
    solve_factorised(factor_.data(), sky_);
    for (std::size_t b = 0; b < residual.size(); ++b) {
      std::array<double, kStokes> sums{result[b]};
      for (int64_t i = first_entry_[b]; i < first_entry_[b + 1]; ++i) {
        for (int k = 0; k < kStokes; ++k)
          sums[k] += sky_[kStokes * pixel_[i] + k] * entries_[kStokes * i + k];
      }
      result[b] = inverse_roots_[b] * std::accumulate(sums.begin(), sums.end(), 0.0);
    }
  });
}

}  // namespace ringscan
