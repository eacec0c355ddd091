#include "solve/normal/harmonic_sky.hpp"

#include <bit>
#include <cmath>
#include <numeric>

#include "solve/algebra/cholesky.hpp"
#include "solve/normal/gap_fit.hpp"
#include "sphere/grids/grid_order.hpp"

namespace ringscan {
namespace {

// The factorisation of so many rows takes about as long as five iterations on a rank with these nodes.
double most_sky_rows(double nodes) {
  return std::min(std::cbrt(8000 * nodes), 3072.0);
}

// The large pixels of a coarse sky, of which only those that take part in the fit are numbered.
struct LargePixels {
  int stokes = 1;
  int32_t count = 0;
  // Each of this rank's slots and pixels has its large pixel here, or -1 if it takes no part.
  Array<int32_t> of_slot{}, of_pixel{};

  // Returns how many times a segment enters a large pixel.
  int64_t entries_by(std::span<const NodePassages::Passage> passages) const {
    int64_t entries = 0;
    for (int32_t open = -1; const NodePassages::Passage& passage : passages) {
      const int32_t pixel = of_slot[passage.slot];
      if (pixel >= 0 && std::exchange(open, pixel) != pixel) ++entries;
    }
    return entries;
  }
};

// Behind a plate, Q and U average out of a few passages, and the room is better spent on smaller pixels of I.
int stokes_that_mimic(const Comm& comm, const NodeTable& table) {
  constexpr int64_t kNodes = 64;
  constexpr double kLeastShare = 0.01;
  std::array<double, 2> squares{};  // Of I, and of Q and U, in the first nodes of each segment.
  for (std::size_t k = 0; k < table.segment_count(); ++k) {
    std::array<double, 3> sums{};
    table.for_each_entry(k, kNodes,
                         [&](int32_t /*slot*/, int64_t /*node*/, const std::array<double, 3>& entry) {
                           std::ranges::transform(sums, entry, sums.begin(), std::plus());
                         });
    for (int s = 0; s < 3; ++s) squares[s == 0 ? 0 : 1] += sums[s] * sums[s];
  }
  comm.combine(squares);
  return squares[1] > kLeastShare * squares[0] ? 3 : 1;
}

// Returns the smallest pixels whose matrix is cheap, and which the scan takes several nodes to cross.
LargePixels choose_large_pixels(ScanTables& tables, const NodeTable& table, double own_nodes) {
  constexpr int64_t kMostOnSphere = 49152;
  constexpr double kLeastNodesInPixel = 4;
  const PixelRoutes& routes = tables.binners().back().table();
  const Comm& comm = routes.comm;
  const double nodes = comm.sum(own_nodes);
  LargePixels large{stokes_that_mimic(comm, table)};
  for (int shift = 0; int64_t{routes.grid.side()} >> (shift / 2) > 0; shift += 2) {
    if (routes.grid.pixel_count() >> shift > kMostOnSphere) continue;
    std::vector<int32_t> numbers(routes.grid.pixel_count() >> shift, 0);
    const auto number_of = [&](int64_t pixel) -> int32_t& {
      return numbers[(routes.pixels.begin + pixel) >> shift];
    };
    for (int64_t p = 0; p < routes.pixels.size(); ++p) number_of(p) |= tables.coupling(p) != nullptr ? 1 : 0;
    comm.combine(numbers, MPI_MAX);
    large.count = 0;
    for (int32_t& number : numbers) number = number != 0 ? large.count++ : -1;
    if (large.stokes * large.count > most_sky_rows(nodes / comm.size())) continue;
    large.of_pixel.resize(routes.pixels.size());
    for (int64_t p = 0; p < routes.pixels.size(); ++p)
      large.of_pixel[p] = tables.coupling(p) != nullptr ? number_of(p) : -1;
    large.of_slot =
        routes.ask<int32_t>(1, [&](int32_t pixel, int32_t* number) { *number = large.of_pixel[pixel]; });
    int64_t entries = 0;
    for (std::size_t k = 0; k < table.segment_count(); ++k) entries += large.entries_by(table.passages_of(k));
    if (kLeastNodesInPixel * static_cast<double>(comm.sum(entries)) <= nodes) return large;
  }
  return {};
}

class HarmonicSky final : public Operator {
 public:
  HarmonicSky(const Comm& comm, const LargePixels& large)
      : comm_(comm), stokes_(large.stokes), size_(int64_t{large.stokes} * large.count) {}

  // Adds a segment with so many stretches. The fit follows its first harmonics by the shares `followed`.
  // `weight` is that of all its samples.
  void append(const NodeTable& table, std::size_t segment, const LargePixels& large, int64_t nodes,
              int64_t stretches, std::span<const double> followed, double weight);
  // Completes S and factorises it. Returns false on all ranks if it is not positive.
  bool factorise_sky(const ScanTables& tables, const LargePixels& large);

  void apply(Batch<const double> x, Batch<double> y) const override { multiply(x, y, 1); }
  PerLane apply_rounded(Batch<const float> x, Batch<float> y, double factor) const override {
    multiply(x, y, factor);
    return lane_products(x, y);
  }

 private:
  struct Part {
    HarmonicBasis* basis;
    int64_t first_stretch;
    Slab rows;
    GapFit gaps;
  };
  // A stretch sees one large pixel with these means of 1, q and u.
  struct Entry {
    int32_t row;
    std::array<float, 3> means;
  };

  HarmonicBasis& basis_of(HarmonicSet set) { return bases_.try_emplace(set, set).first->second; }
  std::span<const Entry> entries_of(int64_t stretch) const {
    return {entries_.data() + first_entry_[stretch], entries_.data() + first_entry_[stretch + 1]};
  }
  // Appends a segment's stretches, and returns the weight of each.
  Array<double> gather_stretches(const NodeTable& table, std::size_t segment, const LargePixels& large,
                                 int64_t nodes, int64_t stretches);
  // Adds `factor` times the outer product of two stretches' entries to S, which is made symmetric later.
  void add_product(int64_t first, int64_t second, double factor);
  template <class Real>
  void multiply(Batch<const Real> x, Batch<Real> y, double factor) const;

  Comm comm_;
  int stokes_;
  int64_t size_;
  std::map<HarmonicSet, HarmonicBasis> bases_;
  std::vector<Part> parts_;
  Array<int64_t> first_entry_{0};
  Array<Entry> entries_;
  // Each row is this many times the product of its harmonic with the stretches.
  Array<double> filter_;
  // This is S by rows, and then its Cholesky factor.
  Array<double> factor_;
  mutable Array<double> sky_, in_gaps_, coefficients_, series_;
};

// A stretch without samples repeats the one before, so that a gap is no step in a smooth sky.
Array<double> HarmonicSky::gather_stretches(const NodeTable& table, std::size_t segment,
                                            const LargePixels& large, int64_t nodes, int64_t stretches) {
  Array<double> weights;
  std::vector<std::pair<int32_t, std::array<double, 3>>> open;
  std::vector<Entry> latest;
  int64_t end = 0;
  const auto close_up_to = [&](int64_t node) {
    double weight = 0;
    for (const auto& [pixel, sums] : open) weight += sums[0];
    if (weight > 0) latest.clear();
    for (const auto& [pixel, sums] : open) {
      if (!(weight > 0)) break;
      Entry& entry = latest.emplace_back(Entry{stokes_ * pixel, {}});
      for (int s = 0; s < stokes_; ++s) entry.means[s] = static_cast<float>(sums[s] / weight);
    }
    open.clear();
    // The stretches before the first sample wait for it.
    while (!latest.empty() && (std::ssize(weights) + 1) * nodes / stretches <= node) {
      entries_.insert(entries_.end(), latest.begin(), latest.end());
      first_entry_.push_back(std::ssize(entries_));
      weights.push_back(std::exchange(weight, 0));
    }
    end = ((node + 1) * stretches + nodes - 1) / nodes * nodes / stretches;
  };
  table.for_each_entry(segment, nodes, [&](int32_t slot, int64_t node, const std::array<double, 3>& entry) {
    const int32_t pixel = large.of_slot[slot];
    if (pixel < 0) return;
    if (node >= end) close_up_to(node);
    if (open.empty() || open.back().first != pixel) open.push_back({pixel, {}});
    for (int s = 0; s < 3; ++s) open.back().second[s] += entry[s];
  });
  close_up_to(nodes);
  first_entry_.resize(first_entry_.size() + stretches - weights.size(), std::ssize(entries_));
  weights.resize(stretches, 0);
  return weights;
}

void HarmonicSky::add_product(int64_t first, int64_t second, double factor) {
  for (const Entry& left : entries_of(first)) {
    for (const Entry& right : entries_of(second)) {
      double* block = &factor_[size_ * left.row + right.row];
      if (stokes_ == 1) *block += factor * left.means[0] * right.means[0];
      for (int r = 0; r < 3 && stokes_ == 3; ++r) {
        for (int c = 0; c < 3; ++c) block[size_ * r + c] += factor * left.means[r] * right.means[c];
      }
    }
  }
}

// Between stretches, N^-1 is a sum of springs, whose stiffness at each lag is the transform of the shares
// that the fit follows. Springs of long lags are weak, and a sample of them stands for all. Any sum of
// springs keeps S positive, and a constant sky nearly free.
void HarmonicSky::append(const NodeTable& table, std::size_t segment, const LargePixels& large, int64_t nodes,
                         int64_t stretches, std::span<const double> followed, double weight) {
  constexpr double kLeastHeld = 3e-4;
  if (factor_.empty()) factor_.assign(size_ * size_, 0);
  const int64_t first = std::ssize(first_entry_) - 1;
  HarmonicBasis& basis = basis_of({stretches, false});
  const Slab rows{std::ssize(filter_), std::ssize(filter_) + std::ssize(followed)};
  std::vector<double> waves(2 * followed.size(), 0);
  for (int64_t h = 0; h < std::ssize(followed); ++h) {
    filter_.push_back(followed[h] / basis.squared_norm(h));
    waves[std::max<int64_t>(2 * h - 1, 0)] = followed[h];
  }
  const double stretch_weight = weight / static_cast<double>(stretches);
  Array<double> own = gather_stretches(table, segment, large, nodes, stretches);
  const double held = std::max(kLeastHeld, 1 - followed[0]) * stretch_weight;
  // Steep noise has negative springs too. Without them S is too large, which only weakens the correction.
  std::vector<double> springs;
  for (const double each :
       basis_of({2 * stretches, true}).synthesise<double>(waves).subspan(1, stretches - 1))
    springs.push_back(std::max(each, 0.0) * stretch_weight / static_cast<double>(2 * stretches));
  parts_.push_back({&basis, first, rows, {own, stretch_weight, held, springs}});

  for (double& each : own) each = held - each;
  for (int64_t lag = 1, end = 0; lag < stretches; lag = end) {
    end = std::min(stretches, lag + std::max<int64_t>(1, lag / 2));
    const int64_t stride = std::min(lag / 3 + 1, int64_t{7});
    const double stiffness =
        static_cast<double>(stride) * std::reduce(springs.begin() + lag - 1, springs.begin() + end - 1);
    for (int64_t i = 0, step = 0; i < stretches && stiffness > 0; i += stride, ++step) {
      // The cosines mirror the segment at its end.
      const int64_t far = i + lag + step % (end - lag), j = std::min(far, 2 * stretches - 1 - far);
      own[i] += stiffness;
      own[j] += stiffness;
      add_product(first + i, first + j, -2 * stiffness);
    }
  }
  for (int64_t i = 0; i < stretches; ++i) add_product(first + i, first + i, own[i]);
}

bool HarmonicSky::factorise_sky(const ScanTables& tables, const LargePixels& large) {
  factor_.resize(size_ * size_, 0);
  constexpr int64_t kTile = 32;
  for (int64_t corner = 0; corner < size_; corner += kTile) {
    for (int64_t r = corner; r < size_; ++r) {
      for (int64_t c = corner; c < std::min(r, corner + kTile); ++c)
        factor_[size_ * r + c] = (factor_[size_ * r + c] + factor_[size_ * c + r]) / 2;
    }
  }
  for (int64_t p = 0; p < std::ssize(large.of_pixel); ++p) {
    if (large.of_pixel[p] < 0) continue;
    const double* covariance = tables.coupling(p);
    const StokesMatrix weights =
        tables.timeline().polarised ? inverse(covariance) : StokesMatrix{1 / *covariance};
    double* block = &factor_[(size_ + 1) * stokes_ * large.of_pixel[p]];
    for (int c = 0, k = 0; c < stokes_; ++c) {
      for (int r = c; r < stokes_; ++r) block[size_ * r + c] += weights[k++];
    }
  }
  // The sum goes row by row, since MPI takes a copy and only the lower triangle counts.
  for (int64_t r = 0; r < size_; ++r) comm_.combine(std::span(factor_).subspan(size_ * r, r + 1));
  return !comm_.any(factorise(factor_.data(), size_) != 0);
}

template <class Real>
void HarmonicSky::multiply(Batch<const Real> x, Batch<Real> y, double factor) const {
  // The large pixels already mend a part of each gap, and the whole of both would overshoot.
  constexpr double kGapShare = 0.5;
  const int64_t width = x.width;
  sky_.assign(size_ * width, 0);
  in_gaps_.clear();
  for (const auto& [basis, first, rows, gaps] : parts_) {
    coefficients_.resize(rows.size());
    for (int lane = 0; lane < x.used; ++lane) {
      for (int64_t row = rows.begin; row < rows.end; ++row)
        coefficients_[row - rows.begin] = filter_[row] * x(row, lane);
      const std::span<const double> series = basis->template synthesise<double>(coefficients_);
      for (const int32_t i : gaps.stretches()) in_gaps_.push_back(series[i]);
      gaps.solve(std::span(in_gaps_).last(gaps.stretches().size()));
      for (int64_t i = first; const double value : series) {
        for (const Entry& entry : entries_of(i++)) {
          for (int s = 0; s < stokes_; ++s) sky_[(entry.row + s) * width + lane] += entry.means[s] * value;
        }
      }
    }
  }
  comm_.combine(sky_);
  solve_factorised(factor_.data(), Batch<double>(sky_, x.width));
  if (x.used < x.width) std::ranges::fill(y.flat(), 0);
  const double* in_gap = in_gaps_.data();
  for (const auto& [basis, first, rows, gaps] : parts_) {
    coefficients_.resize(rows.size());
    for (int lane = 0; lane < x.used; ++lane) {
      series_.assign(basis->length, 0);
      for (const int32_t i : gaps.stretches()) series_[i] = kGapShare * *in_gap++;
      for (int64_t i = 0; i < basis->length; ++i) {
        for (const Entry& entry : entries_of(first + i)) {
          for (int s = 0; s < stokes_; ++s)
            series_[i] += entry.means[s] * sky_[(entry.row + s) * width + lane];
        }
      }
      basis->template analyse<double>(series_, coefficients_);
      for (int64_t row = rows.begin; row < rows.end; ++row)
        y(row, lane) = static_cast<Real>(factor * filter_[row] * coefficients_[row - rows.begin]);
    }
  }
}

}  // namespace

std::optional<Coupling> make_harmonic_sky(ScanTables& tables, const NodeTable& table,
                                          const NoiseHarmonics& harmonics, std::span<const double> prior) {
  // The iteration is fast anyway, unless the fit follows most of a wave that spans so many stretches.
  constexpr int64_t kStretchesInSlowWave = 100;
  constexpr double kLeastFollowed = 0.66;
  const Comm& comm = tables.comm();
  if (!is_nested(tables.binners().back().table().grid)) return {};
  const Array<double>& weights = harmonics.weights();
  double nodes = 0;
  for (const NoiseHarmonics::SegmentModes& modes : harmonics.segment_modes())
    nodes += static_cast<double>(modes.own.basis->nodes());
  const LargePixels large = choose_large_pixels(tables, table, nodes);
  if (large.count == 0) return {};

  const auto followed = [&](int64_t row) { return weights[row] / (weights[row] + prior[row]); };
  std::vector<int64_t> stretches(table.segment_count(), 0);
  double surplus = 0;
  for (std::size_t k = 0; k < stretches.size(); ++k) {
    const NoiseHarmonics::Modes& own = harmonics.segment_modes()[k].own;
    if (weights[own.amplitudes.begin] == 0) continue;
    const auto wanted = static_cast<uint64_t>(3 * large.entries_by(table.passages_of(k)) / 2);
    stretches[k] = std::min(static_cast<int64_t>(std::bit_ceil(wanted)), own.basis->nodes());
    const int64_t slow = own.amplitudes.begin + 2 * stretches[k] / kStretchesInSlowWave + 1;
    surplus +=
        weights[own.amplitudes.begin] * ((slow < own.amplitudes.end ? followed(slow) : 0) - kLeastFollowed);
  }
  if (!(comm.sum(surplus) > 0) || comm.any(!claim_blas_buffer())) return {};

  const auto sky = std::make_shared<HarmonicSky>(comm, large);
  Coupling coupling{.block = sky, .replaces_diagonal = false};
  for (std::size_t k = 0; k < stretches.size(); ++k) {
    if (stretches[k] == 0) continue;
    const NoiseHarmonics::Modes& own = harmonics.segment_modes()[k].own;
    std::vector<double> shares;
    for (int64_t h = 0; h < std::min(stretches[k], own.amplitudes.size()); ++h) {
      coupling.picked.push_back(own.amplitudes.begin + h);
      shares.push_back(followed(coupling.picked.back()));
    }
    sky->append(table, k, large, own.basis->nodes(), stretches[k], shares, weights[own.amplitudes.begin]);
  }
  if (!sky->factorise_sky(tables, large)) return {};
  return coupling;
}

// The large pixels come in steps of four, so they seldom fill their room. Stretches are far fewer than nodes.
double harmonic_sky_bytes(const TableLoad& crossings, double nodes) {
  const double rows =
      std::min(0.75 * most_sky_rows(nodes), crossings.stokes * crossings.slots * crossings.ranks);
  return sizeof(double) * (rows * rows + nodes / 4);
}

}  // namespace ringscan
