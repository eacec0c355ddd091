#include "solve/normal/coarse_sky.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "base/dispatch.hpp"
#include "solve/algebra/cholesky.hpp"
#include "solve/pixels/cell_view.hpp"
#include "sphere/grids/grid_order.hpp"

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

// Whether a rank's work is large enough, and its baselines cross many small pixels but few large ones.
bool coarse_sky_pays(const TableLoad& crossings, double own_baselines) {
  constexpr double kLeastPassages = 1.5e6;
  constexpr double kFewLargePixels = 32;
  // Longer baselines take fewer iterations, so these must cost more to repay the factorisation.
  constexpr double kLeastPassagesIfLong = 1e7, kMostPairsPerPassage = 8;
  const double entries = entries_of(crossings, own_baselines), crossed = entries / own_baselines;
  return crossings.cells >= (crossed <= kFewLargePixels ? kLeastPassages : kLeastPassagesIfLong) &&
         4 * entries <= crossings.cells && crossed * entries <= kMostPairsPerPassage * crossings.cells;
}

// Beside a prior's own preconditioner, a coarse sky doubles the largest eigenvalue. It must lift the least by
// more, which it can only if the prior is weaker than the samples and its springs are known.
bool leaves_sky_to_correct(const OffsetTemplate& offsets) {
  const BaselinePrior* prior = offsets.baseline_prior();
  if (prior == nullptr) return true;
  const auto total = [&](const Array<double>& values) {
    return offsets.comm().sum(std::reduce(values.begin(), values.end()));
  };
  return !offsets.comm().any(!prior->is_series()) && total(prior->diagonal()) < total(offsets.weights());
}

class CoarseSky final : public Operator {
 public:
  explicit CoarseSky(const TimeTables& tables);
  // Builds S and factorises it. Returns false on all ranks if there is no sky, or if S is not positive.
  bool build(const TimeTables& tables, const OffsetTemplate& offsets);

  void apply(Batch<const double> x, Batch<double> y) const override { multiply(x, y, 1); }
  PerLane apply_rounded(Batch<const float> x, Batch<float> y, double factor) const override {
    multiply_floats(x, y, factor);
    return lane_products(x, y);
  }

 private:
  void gather_passages(const TimeTables& tables, std::span<const double> weights);
  void add_pixel_weights(const TimeTables& tables);
  // Adds the springs' terms between different baselines to S, and returns the share of each baseline's own
  // product that S must lose.
  Array<double> add_springs(const BaselinePrior* prior);
  // Subtracts `factor` times the outer product of two baselines' entries from the lower triangle of S.
  template <int Stokes>
  void subtract_product(int64_t first, int64_t second, double factor);
  void subtract_product(int64_t first, int64_t second, double factor) {
    stokes_ == 1 ? subtract_product<1>(first, second, factor) : subtract_product<3>(first, second, factor);
  }
  template <class Real>
  void multiply(Batch<const Real> x, Batch<Real> y, double factor) const;
  [[gnu::flatten]] RINGSCAN_DISPATCHED void multiply_floats(Batch<const float> x, Batch<float> y,
                                                            double factor) const {
    multiply(x, y, factor);
  }

  Comm comm_;
  int stokes_;
  // This shift turns a crossing pixel's number into that of its large pixel.
  int shift_;
  // Each large pixel has its place among those that are seen here, or -1.
  std::vector<int32_t> number_of_;
  // The number of rows of S.
  int64_t size_ = 0;
  // These three hold H W^-1/2, baseline by baseline.
  Array<int64_t> first_entry_;
  Array<uint16_t> pixel_;
  Array<float> entries_;
  // The diagonal of W^-1/2.
  Array<double> inverse_roots_;
  // The lower triangle of S, by rows, and then of its Cholesky factor.
  Array<double> factor_;
  mutable Array<double> sky_;
};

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

bool CoarseSky::build(const TimeTables& tables, const OffsetTemplate& offsets) {
  if (size_ == 0) return false;
  gather_passages(tables, offsets.weights());
  const Array<double> shares = add_springs(offsets.baseline_prior());
  for (int64_t b = 0; b < std::ssize(shares); ++b) subtract_product(b, b, shares[b]);
  add_pixel_weights(tables);
  // The sum goes a few rows at a time, since MPI takes a copy.
  constexpr int64_t kPiece = 1 << 18;
  const int64_t count = std::ssize(factor_);
  for (int64_t first = 0; first < count; first += kPiece)
    comm_.combine(std::span(factor_).subspan(first, std::min(kPiece, count - first)));
  return !comm_.any(factorise(factor_.data(), size_) != 0);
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
void CoarseSky::subtract_product(int64_t first, int64_t second, double factor) {
  for (int64_t i = first_entry_[first]; i < first_entry_[first + 1]; ++i) {
    for (int64_t j = first_entry_[second]; j < first_entry_[second + 1]; ++j) {
      if (pixel_[j] > pixel_[i]) continue;
      double* block = &factor_[Stokes * (size_ * pixel_[i] + pixel_[j])];
      for (int r = 0; r < Stokes; ++r) {
        for (int c = 0; c < Stokes; ++c)
          block[size_ * r + c] -= factor * entries_[Stokes * i + r] * entries_[Stokes * j + c];
      }
    }
  }
}

// A spring between long baselines would cost too much, so it holds each of them to zero instead. That
// overstates the prior on a smooth sky, which only makes the correction smaller.
Array<double> CoarseSky::add_springs(const BaselinePrior* prior) {
  constexpr int64_t kMostProducts = 64;
  Array<double> shares(inverse_roots_.size(), 1);
  if (prior == nullptr) return shares;
  const auto count_of = [&](int64_t b) { return first_entry_[b + 1] - first_entry_[b]; };
  prior->for_each_spring([&](int64_t first, int64_t second, double stiffness) {
    shares[first] -= stiffness * inverse_roots_[first] * inverse_roots_[first];
    if (second < 0) return;
    shares[second] -= stiffness * inverse_roots_[second] * inverse_roots_[second];
    if (count_of(first) * count_of(second) > kMostProducts) return;
    const double factor = stiffness * inverse_roots_[first] * inverse_roots_[second];
    subtract_product(first, second, factor);
    subtract_product(second, first, factor);
  });
  return shares;
}

void CoarseSky::add_pixel_weights(const TimeTables& tables) {
  const Slab pixels = tables.crossings().pixels;
  for (int64_t p = 0; p < pixels.size(); ++p) {
    const double* covariance = tables.coupling(p);
    if (covariance == nullptr) continue;
    const StokesMatrix weights =
        tables.crossings().stokes == 1 ? StokesMatrix{1 / *covariance} : inverse(covariance);
    double* block = &factor_[(size_ + 1) * stokes_ * number_of_[(pixels.begin + p) >> shift_]];
    for (int c = 0, k = 0; c < stokes_; ++c) {
      for (int r = c; r < stokes_; ++r) block[size_ * r + c] += (1 + kDamping) * weights[k++];
    }
  }
}

template <class Real>
void CoarseSky::multiply(Batch<const Real> x, Batch<Real> y, double factor) const {
  sky_.assign(size_ * x.width, 0);
  with_width(x.width, [&]<int Width>() {
    const int width = Width > 0 ? Width : x.width;
    // Calls `work(entry, the lanes of its place in the sky)` for the entries of one baseline.
    const auto for_each_entry = [&, sky = sky_.data(), stokes = int64_t{stokes_}](int64_t b, auto work) {
      for (int64_t i = first_entry_[b]; i < first_entry_[b + 1]; ++i) {
        for (int k = 0; k < stokes; ++k)
          work(double{entries_[stokes * i + k]}, sky + (stokes * pixel_[i] + k) * width);
      }
    };
    std::array<double, kMostLanes> lanes{};
    for (int64_t b = 0; b < x.rows; ++b) {
      for (int k = 0; k < width; ++k) lanes[k] = inverse_roots_[b] * x.values[b * width + k];
      for_each_entry(b, [&](double entry, double* sky) {
#pragma omp simd
        for (int k = 0; k < width; ++k) sky[k] += entry * lanes[k];
      });
    }
    comm_.combine(sky_);
    solve_factorised(factor_.data(), Batch<double>(sky_, width));
    for (int64_t b = 0; b < x.rows; ++b) {
      for (int k = 0; k < width; ++k) lanes[k] = 0;
      for_each_entry(b, [&](double entry, const double* sky) {
#pragma omp simd
        for (int k = 0; k < width; ++k) lanes[k] += entry * sky[k];
      });
      for (int k = 0; k < width; ++k)
        y.values[b * width + k] = static_cast<Real>(factor * inverse_roots_[b] * lanes[k]);
    }
  });
}

}  // namespace

bool coarse_sky_pays(const TimeTables& tables, const OffsetTemplate& offsets) {
  const Comm& comm = tables.comm();
  const PassageTable& table = tables.crossings();
  TableLoad mean{comm.size(), table.stokes};
  for (const Passages& passages : table.segments()) mean.cells += static_cast<double>(passages.slot.size());
  mean.cells = comm.sum(mean.cells) / mean.ranks;
  mean.pixels = static_cast<double>(table.grid.pixel_count()) / mean.ranks;
  // The coarse sky needs the pixels' weights of a fit by least squares.
  return !tables.weighs_pairs() && is_nested(table.grid) &&
         coarse_sky_pays(mean, static_cast<double>(offsets.total_count()) / mean.ranks) &&
         leaves_sky_to_correct(offsets);
}

SharedOperator make_coarse_sky(const TimeTables& tables, const OffsetTemplate& offsets) {
  if (tables.comm().any(!claim_blas_buffer())) return nullptr;
  const auto sky = std::make_shared<CoarseSky>(tables);
  return sky->build(tables, offsets) ? sky : nullptr;
}

double coarse_sky_bytes(const TableLoad& crossings, double own_baselines) {
  if (!coarse_sky_pays(crossings, own_baselines)) return 0;
  const double pixels = all_pixels(crossings);
  const double seen = std::min(pixels, crossings.slots * crossings.ranks);
  const double size = crossings.stokes * std::ldexp(seen, -shift_for(pixels, crossings.stokes));
  return sizeof(double) * (size * size + 2 * own_baselines) +
         (sizeof(uint16_t) + sizeof(float) * crossings.stokes) * entries_of(crossings, own_baselines);
}

}  // namespace ringscan
