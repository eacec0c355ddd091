#include "solve/normal/coarse_sky.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "base/dispatch.hpp"
#include "solve/algebra/cholesky.hpp"
#include "solve/pixels/cell_view.hpp"
#include "solve/pixels/pixel_tables.hpp"
#include "solve/pixels/time_tables.hpp"
#include "sphere/grids/grid_order.hpp"

namespace ringscan {
namespace {

// S is singular along the monopole, so this share of M is added to it.
constexpr double kDamping = 3e-4;

int shift_for(double pixels, int stokes, int64_t most_unknowns) {
  int shift = 0;
  while (std::ldexp(pixels, -shift) * stokes > static_cast<double>(most_unknowns)) shift += 2;
  return shift;
}

double all_pixels(const TableLoad& load) {
  return std::round(load.pixels * load.ranks);
}

double entries_of(const TableLoad& load, double baselines, int64_t most_unknowns) {
  return baselines + std::ldexp(load.cells, -shift_for(all_pixels(load), load.stokes, most_unknowns) / 2);
}

const PixelRoutes& routes_of_crossings(ScanTables& tables) {
  return tables.binners().back().table();
}

using StokesSums = std::array<double, 3>;

// Follows the baselines of every `stride`th segment through the large pixels that `large` gives the slots,
// where -1 stands for none. It calls `visit(large pixel, sums of w, w q and w u)` for each run through one,
// and `close()` after each baseline.
template <class Visit, class Close>
void walk_baselines(ScanTables& tables, const int16_t* large, std::size_t stride, Visit visit, Close close) {
  const auto walk = [&]<class Sum>(auto for_each_item, Sum sum, double factor, double unit) {
    int open = -1;
    const auto leave = [&](Sum whole) __attribute__((noinline)) {
      StokesSums sums{};
      std::ranges::transform(whole.with_unit(unit), sums.begin(), [=](double each) { return factor * each; });
      if (open >= 0) visit(open, sums);
    };
    for_each_item([&](int pixel, Sum weights) {
      if (pixel < 0) return;
      if (pixel != open) [[unlikely]] {
        leave(std::exchange(sum, Sum{0}));
        open = pixel;
      }
      sum += weights;
    });
    leave(sum);
    close();
  };
  const Timeline& timeline = tables.timeline();
  const auto* by_time = dynamic_cast<const TimeTables*>(&tables);
  for (std::size_t k = 0; k < timeline.segments.size(); k += stride) {
    if (by_time != nullptr) {
      const Passages& passages = by_time->crossings().segments()[k];
      with_weights(passages, timeline.stokes(), [&](auto weights) {
        for (std::size_t b = 0; b < passages.ends.size(); ++b) {
          const auto for_each_passage = [&](auto take) {
            for_each_slot<1>(passages, b, large,
                             [&](int64_t i, const int16_t* pixel) { take(*pixel, weights(i)); });
          };
          walk(for_each_passage, decltype(weights(0)){0}, weights.factor, weights.unit);
        }
      });
      continue;
    }
    const SegmentView view = tables.view(k, Table::crossings);
    timeline.for_each_baseline(k, [&](int64_t /*baseline*/, Slab samples) {
      const auto for_each_sample = [&](auto take) {
        for (int64_t i = samples.begin; i < samples.end; ++i) {
          const double weight = view.weights != nullptr ? view.weights[i] : view.weight;
          take(large[view.slots[i]],
               {weight, timeline.polarised ? weight * TwoDoubles{view.q[i], view.u[i]} : TwoDoubles{}});
        }
      };
      walk(for_each_sample, PassageWeights<3>{0}, 1, 1);
    });
  }
}

// Behind a plate, Q and U average out of a baseline, and the room is better spent on smaller pixels of I.
int mimicking_stokes(ScanTables& tables) {
  if (!tables.timeline().polarised) return 1;
  constexpr double kLeastShare = 0.01;
  constexpr std::size_t kStride = 31;
  Array<int16_t> one_pixel(routes_of_crossings(tables).slot_count + std::size_t{1}, 0);
  one_pixel.back() = -1;
  std::array<double, 2> squares{};  // Of I, and of Q and U.
  const auto add = [&](int /*pixel*/, const StokesSums& sums) {
    squares = {squares[0] + sums[0] * sums[0], squares[1] + sums[1] * sums[1] + sums[2] * sums[2]};
  };
  walk_baselines(tables, one_pixel.data(), kStride, add, [] {});
  tables.comm().combine(squares);
  return squares[1] > kLeastShare * squares[0] ? 3 : 1;
}

// A rank's work must be large enough to repay the factorisation, and its baselines cross few large pixels.
int64_t coarse_sky_size(const TableLoad& crossings, double own_baselines) {
  constexpr int64_t kLarge = 3072, kSmall = kLarge / 4;
  constexpr double kLeastPassagesIfLarge = 1.5e6, kLeastPassages = 1e5;
  // Longer baselines take fewer iterations, so these must cost more to repay the factorisation.
  constexpr double kFewLargePixels = 32, kLeastPassagesIfLong = 1e7, kMostPairsPerPassage = 8;
  // Such short baselines take so many iterations that the level pays even if it doubles their cost.
  constexpr double kVeryFewLargePixels = 8;
  const int64_t size = crossings.cells >= kLeastPassagesIfLarge ? kLarge : kSmall;
  const double entries = entries_of(crossings, own_baselines, size), crossed = entries / own_baselines;
  const bool pays =
      crossings.cells >= (crossed <= kFewLargePixels ? kLeastPassages : kLeastPassagesIfLong) &&
      (crossed <= kVeryFewLargePixels ||
       (4 * entries <= crossings.cells && crossed * entries <= kMostPairsPerPassage * crossings.cells));
  return pays ? size : 0;
}

// A prior that holds even the slowest offsets firmly leaves the sky little to mimic. S needs its springs.
bool leaves_sky_to_correct(const OffsetTemplate& offsets) {
  constexpr double kFirmShare = 0.25;
  if (offsets.baseline_prior() == nullptr) return true;
  const SeriesPrior* series = offsets.baseline_prior()->series();
  return series != nullptr &&
         offsets.comm().sum(series->least_weight() -
                            kFirmShare * std::reduce(offsets.weights().begin(), offsets.weights().end())) < 0;
}

class CoarseSky {
 public:
  CoarseSky(ScanTables& tables, const OffsetTemplate& offsets, int64_t most_unknowns);
  // Builds S and factorises it. Returns false on all ranks if there is no sky, or if S is not positive.
  bool build(ScanTables& tables, const OffsetTemplate& offsets);

  // This is the product of the operator that `make_coarse_sky` returns.
  template <class Real>
  PerLane multiply(Batch<const Real> x, Batch<Real> y, double factor, Update update) const;

 private:
  void gather_entries(ScanTables& tables, std::span<const double> weights);
  void add_pixel_weights(ScanTables& tables);
  // Adds the springs' terms between different baselines to S, and returns the share of each baseline's own
  // product that S must lose.
  Array<double> add_springs();
  // Subtracts `factor` times the outer product of two baselines' entries from the lower triangle of S.
  template <int Stokes>
  void subtract_product(int64_t first, int64_t second, double factor);
  void subtract_product(int64_t first, int64_t second, double factor) {
    stokes_ == 1 ? subtract_product<1>(first, second, factor) : subtract_product<3>(first, second, factor);
  }
  // Sets y to `base`, or to zero if that is null, plus the factor times D H' S^-1 H D x, where D is 1 beside
  // a prior and W^-1 otherwise. Returns x' times that term. Any two of the batches may be the same.
  template <class Real>
  PerLane correct_any(Batch<const Real> x, const Real* base, Batch<Real> y, double factor) const;
  [[gnu::flatten]] RINGSCAN_DISPATCHED PerLane correct(Batch<const float> x, const float* base,
                                                       Batch<float> y, double factor) const {
    return correct_any(x, base, y, factor);
  }
  PerLane correct(Batch<const double> x, const double* base, Batch<double> y, double factor) const {
    return correct_any(x, base, y, factor);
  }

  Comm comm_;
  const SeriesPrior* prior_;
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
  // The diagonal of W^-1/2 while S is built, and then of D W^1/2.
  Array<double> scales_;
  // The lower triangle of S, by rows, and then of its Cholesky factor.
  Array<double> factor_;
  mutable Array<double> sky_;
  mutable Room room_;
};

CoarseSky::CoarseSky(ScanTables& tables, const OffsetTemplate& offsets, int64_t most_unknowns)
    : comm_(tables.comm()),
      prior_(offsets.baseline_prior() != nullptr ? offsets.baseline_prior()->series() : nullptr),
      stokes_(mimicking_stokes(tables)),
      shift_(shift_for(static_cast<double>(routes_of_crossings(tables).grid.pixel_count()), stokes_,
                       most_unknowns)),
      number_of_(routes_of_crossings(tables).grid.pixel_count() >> shift_, 0) {
  const Slab pixels = routes_of_crossings(tables).pixels;
  for (int64_t p = 0; p < pixels.size(); ++p) {
    if (tables.coupling(p) != nullptr) number_of_[(pixels.begin + p) >> shift_] = 1;
  }
  comm_.combine(number_of_, MPI_MAX);
  int32_t seen = 0;
  for (int32_t& number : number_of_) number = number != 0 ? seen++ : -1;
  size_ = int64_t{stokes_} * seen;
  factor_.assign(size_ * size_, 0);
}

bool CoarseSky::build(ScanTables& tables, const OffsetTemplate& offsets) {
  if (size_ == 0) return false;
  gather_entries(tables, offsets.weights());
  const Array<double> shares = add_springs();
  for (int64_t b = 0; b < std::ssize(shares); ++b) subtract_product(b, b, shares[b]);
  add_pixel_weights(tables);
  if (prior_ != nullptr)
    std::ranges::transform(scales_, scales_.begin(), [](double each) { return 1 / each; });
  // The sum goes a few rows at a time, since MPI takes a copy.
  constexpr int64_t kPiece = 1 << 18;
  const int64_t count = std::ssize(factor_);
  for (int64_t first = 0; first < count; first += kPiece)
    comm_.combine(std::span(factor_).subspan(first, std::min(kPiece, count - first)));
  return !comm_.any(factorise(factor_.data(), size_) != 0);
}

void CoarseSky::gather_entries(ScanTables& tables, std::span<const double> weights) {
  const PixelRoutes& table = routes_of_crossings(tables);
  Array<int16_t> large = table.ask<int16_t>(1, [&](int32_t pixel, int16_t* number) {
    *number = static_cast<int16_t>(
        tables.coupling(pixel) != nullptr ? number_of_[(table.pixels.begin + pixel) >> shift_] : -1);
  });
  large.back() = -1;
  // A count in some of the segments spares the memory of arrays that grow.
  constexpr std::size_t kStride = 13;
  std::size_t count = 0;
  walk_baselines(
      tables, large.data(), kStride, [&](int /*pixel*/, const StokesSums& /*sums*/) { ++count; }, [] {});
  pixel_.reserve((kStride + 2) * count);
  entries_.reserve(stokes_ * pixel_.capacity());
  scales_.resize(weights.size());
  std::ranges::transform(weights, scales_.begin(), [](double w) { return w > 0 ? 1 / std::sqrt(w) : 1; });
  first_entry_.reserve(weights.size() + 1);
  first_entry_.push_back(0);
  const auto append = [&](int pixel, const StokesSums& sums) {
    pixel_.push_back(static_cast<uint16_t>(pixel));
    for (int k = 0; k < stokes_; ++k)
      entries_.push_back(static_cast<float>(scales_[first_entry_.size() - 1] * sums[k]));
  };
  walk_baselines(tables, large.data(), 1, append, [&] { first_entry_.push_back(std::ssize(pixel_)); });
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

// B is W^-1 less W^-1 G W^-1, where G is the matrix of the prior's springs.
// A spring between long baselines would cost too much, so it holds each of them to zero instead. That
// overstates the prior on a smooth sky, which only makes the correction smaller.
Array<double> CoarseSky::add_springs() {
  constexpr int64_t kMostProducts = 64;
  Array<double> shares(scales_.size(), 1);
  if (prior_ == nullptr) return shares;
  const auto count_of = [&](int64_t b) { return first_entry_[b + 1] - first_entry_[b]; };
  prior_->for_each_spring([&](int64_t first, int64_t second, double stiffness) {
    shares[first] -= stiffness * scales_[first] * scales_[first];
    if (second < 0) return;
    shares[second] -= stiffness * scales_[second] * scales_[second];
    if (count_of(first) * count_of(second) > kMostProducts) return;
    const double factor = stiffness * scales_[first] * scales_[second];
    subtract_product(first, second, factor);
    subtract_product(second, first, factor);
  });
  return shares;
}

void CoarseSky::add_pixel_weights(ScanTables& tables) {
  const Slab pixels = routes_of_crossings(tables).pixels;
  for (int64_t p = 0; p < pixels.size(); ++p) {
    const double* covariance = tables.coupling(p);
    if (covariance == nullptr) continue;
    const StokesMatrix weights =
        tables.timeline().stokes() == 1 ? StokesMatrix{1 / *covariance} : inverse(covariance);
    double* block = &factor_[(size_ + 1) * stokes_ * number_of_[(pixels.begin + p) >> shift_]];
    for (int c = 0, k = 0; c < stokes_; ++c) {
      for (int r = c; r < stokes_; ++r) block[size_ * r + c] += (1 + kDamping) * weights[k++];
    }
  }
}

template <class Real>
PerLane CoarseSky::multiply(Batch<const Real> x, Batch<Real> y, double factor, Update update) const {
  if (prior_ == nullptr) return correct(x, update == Update::add ? y.values : nullptr, y, factor);
  // The product is B (x + H' S^-1 H B x), and can be made in its own place.
  constexpr auto kInverse = SeriesPrior::Matrix::inverse;
  Batch<Real> own = update == Update::add ? room_.batch<Real>(y.rows, y.width) : y;
  own.used = x.used;
  PerLane products = prior_->multiply<Real>(kInverse, x, own, factor, Update::set);
  const PerLane more = correct(own, x.values, own, 1 / factor);
  prior_->multiply<Real>(kInverse, own, y, factor, update);
  std::ranges::transform(products, more, products.begin(), std::plus());
  return products;
}

template <class Real>
PerLane CoarseSky::correct_any(Batch<const Real> x, const Real* base, Batch<Real> y, double factor) const {
  PerLane products{};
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
      for (int k = 0; k < width; ++k) lanes[k] = scales_[b] * x.values[b * width + k];
      for_each_entry(b, [&](double entry, double* sky) {
#pragma omp simd
        for (int k = 0; k < width; ++k) sky[k] += entry * lanes[k];
      });
    }
    const Array<double> own_sums = sky_;
    comm_.combine(sky_);
    solve_factorised(factor_.data(), Batch<double>(sky_, width));
    for (double& value : sky_) value *= factor;
    products = lane_products(Batch<const double>(own_sums, width), Batch<const double>(sky_, width));
    for (int64_t b = 0; b < x.rows; ++b) {
      for (int k = 0; k < width; ++k) lanes[k] = 0;
      for_each_entry(b, [&](double entry, const double* sky) {
#pragma omp simd
        for (int k = 0; k < width; ++k) lanes[k] += entry * sky[k];
      });
      const double scale = scales_[b];
      Real* result = y.values + b * width;
#pragma omp simd
      for (int k = 0; k < width; ++k)
        result[k] = (base != nullptr ? base[b * width + k] : 0) + static_cast<Real>(scale * lanes[k]);
    }
  });
  return products;
}

}  // namespace

int64_t coarse_sky_size(ScanTables& tables, const OffsetTemplate& offsets) {
  const Comm& comm = tables.comm();
  const PixelRoutes& table = routes_of_crossings(tables);
  TableLoad mean{comm.size(), table.stokes};
  bool weighs_pairs = false;
  if (const auto* by_time = dynamic_cast<const TimeTables*>(&tables)) {
    for (const Passages& passages : by_time->crossings().segments())
      mean.cells += static_cast<double>(passages.slot.size());
    weighs_pairs = by_time->weighs_pairs();
  } else {
    const Crossings& term = dynamic_cast<const PixelTables&>(tables).terms().front();
    mean.cells = static_cast<double>(term.table().cells.size());
    weighs_pairs = term.weighs_pairs();
  }
  mean.cells = comm.sum(mean.cells) / mean.ranks;
  mean.pixels = static_cast<double>(table.grid.pixel_count()) / mean.ranks;
  // The coarse sky needs the pixels' weights of a fit by least squares.
  if (weighs_pairs || !is_nested(table.grid) || !leaves_sky_to_correct(offsets)) return 0;
  return coarse_sky_size(mean, static_cast<double>(offsets.total_count()) / mean.ranks);
}

std::optional<Coupling> make_coarse_sky(ScanTables& tables, const OffsetTemplate& offsets,
                                        int64_t most_unknowns) {
  if (most_unknowns == 0 || tables.comm().any(!claim_blas_buffer())) return std::nullopt;
  const auto sky = std::make_shared<CoarseSky>(tables, offsets, most_unknowns);
  if (!sky->build(tables, offsets)) return std::nullopt;
  const auto multiply = [sky](auto x, auto y, double factor, Update update) {
    return sky->multiply(x, y, factor, update);
  };
  return Coupling{.block = operator_on_batches(multiply),
                  .range = {0, std::ssize(offsets.weights())},
                  .replaces_diagonal = offsets.baseline_prior() != nullptr};
}

double coarse_sky_bytes(const TableLoad& crossings, double own_baselines) {
  const int64_t most = coarse_sky_size(crossings, own_baselines);
  if (most == 0) return 0;
  const double pixels = all_pixels(crossings);
  const double seen = std::min(pixels, crossings.slots * crossings.ranks);
  const double size = crossings.stokes * std::ldexp(seen, -shift_for(pixels, crossings.stokes, most));
  return sizeof(double) * (size * size + 2 * own_baselines) +
         (sizeof(uint16_t) + sizeof(float) * crossings.stokes) * entries_of(crossings, own_baselines, most);
}

}  // namespace ringscan
