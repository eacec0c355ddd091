#include "solve/calibration/sketch.hpp"

#include "solve/pixels/cell_view.hpp"

namespace ringscan {
namespace {

// This share of the pixels makes the matrices' elements good to a few percent.
double sketched_share(double observed_pixels, double samples) {
  constexpr double kSamples = 1e6, kFewestPixels = 3000, kMostPixels = 25000;
  return std::min(
      1.0, std::clamp(kSamples / samples, kFewestPixels / observed_pixels, kMostPixels / observed_pixels));
}

// Multiples of the golden ratio spread the chosen pixels evenly over the sphere.
bool is_sketched(int64_t pixel, double share) {
  return static_cast<double>(static_cast<std::uint32_t>(pixel) * 0x9E3779B9U) < share * 0x1p32;
}

}  // namespace

Sketch::Sketch(ScanTables& tables, int columns, double observed_pixels)
    : comm_(tables.comm()),
      stokes_(tables.timeline().stokes()),
      columns_(columns),
      share_(
          sketched_share(observed_pixels, static_cast<double>(comm_.sum(tables.timeline().sample_count())))),
      plain_(DenseMatrix::Zero(columns, columns)) {
  const PixelRoutes& routes = tables.binners().back().table();
  chosen_ = routes.ask<int32_t>(1, [&](int32_t local, int32_t* answer) {
    const int64_t pixel = routes.pixels.begin + local;
    *answer = is_sketched(pixel, share_) ? static_cast<int32_t>(pixel) : -1;
  });
  chosen_.back() = -1;
}

void Sketch::add(const SegmentView& view, std::span<const double> weights, Slab samples,
                 std::span<const Columns> blocks) {
  for (int64_t i = samples.begin; i < samples.end; ++i) {
    const int32_t pixel = chosen_[view.slots[i]];
    if (pixel < 0 || weights[i] == 0) continue;
    add_sample(pixel, {1, stokes_ > 1 ? view.q[i] : 0, stokes_ > 1 ? view.u[i] : 0}, weights[i] / share_,
               blocks, std::ssize(weights), i);
  }
}

Sketch::Entry* Sketch::entries_of(int32_t pixel, int first, int count) {
  const std::uint64_t key = static_cast<std::uint64_t>(pixel) << 32 | static_cast<std::uint32_t>(first);
  const auto [place, is_new] = places_.try_emplace(key, entries_.size());
  for (int k = 0; k < count && is_new; ++k) {
    entries_.resize(entries_.size() + 1);
    entries_.back() = {pixel, first + k, {}};
  }
  return &entries_[place->second];
}

void Sketch::add_sample(int32_t pixel, std::array<double, 3> stokes, double weight,
                        std::span<const Columns> blocks, int64_t length, int64_t sample) {
  const auto add_to = [&](Entry& entry, double value) {
    for (int k = 0; k < 3; ++k) entry.sums[k] += weight * value * stokes[k];
  };
  Entry* own = entries_of(pixel, -stokes_, stokes_);
  for (int k = 0; k < stokes_; ++k) add_to(own[k], stokes[k]);
  for (const Columns& block : blocks) {
    Entry* entries = entries_of(pixel, block.first, block.count);
    for (int k = 0; k < block.count; ++k) {
      const double value = block.values[k * length + sample];
      add_to(entries[k], value);
      if (block.first >= columns_) probes_weight_ += weight * value * value;
      for (const Columns& other : blocks) {
        if (block.first >= columns_ || other.first > block.first) continue;
        double* row = &plain_(block.first + k, other.first);
        for (int j = 0, end = &other == &block ? k + 1 : other.count; j < end; ++j)
          row[j] += weight * value * other.values[j * length + sample];
      }
    }
  }
}

void Sketch::subtract_pixel(std::span<const Entry> entries, DenseMatrix& reduced, double& absorbed) const {
  StokesMatrix covariance{1 / entries[0].sums[0]};
  if (stokes_ > 1) {
    const auto &i = entries[0].sums, &q = entries[1].sums, &u = entries[2].sums;
    covariance = inverse(StokesMatrix{i[0], i[1], i[2], q[1], q[2], u[2]}.data());
  }
  using Pixel = CellView<3, false>;
  entries = entries.subspan(stokes_);
  for (const Entry& entry : entries) {
    const Pixel::Vector sky = Pixel::times(covariance.data(), 0, entry.sums);
    if (entry.column >= columns_) {
      absorbed += Pixel::dot(entry.sums, sky);
      continue;
    }
    for (const Entry* other = entries.data(); other <= &entry; ++other)
      reduced(entry.column, other->column) -= Pixel::dot(other->sums, sky);
  }
}

SketchedMatrices Sketch::finish() && {
  release(places_);
  const auto owner_of = [&](const Entry& entry) { return entry.pixel % comm_.size(); };
  std::ranges::sort(entries_, {}, owner_of);
  std::vector<int64_t> counts(comm_.size(), 0);
  for (const Entry& entry : entries_) ++counts[owner_of(entry)];
  entries_ = BucketExchange(comm_, counts).send(entries_);
  std::ranges::sort(entries_, {}, [](const Entry& entry) { return std::pair(entry.pixel, entry.column); });

  SketchedMatrices matrices{plain_, std::move(plain_)};
  std::vector<Entry> own;
  for (std::size_t i = 0; i < entries_.size(); ++i) {
    const Entry& entry = entries_[i];
    if (own.empty() || own.back().column != entry.column) own.push_back({entry.pixel, entry.column, {}});
    std::ranges::transform(own.back().sums, entry.sums, own.back().sums.begin(), std::plus());
    if (i + 1 < entries_.size() && entries_[i + 1].pixel == entry.pixel) continue;
    subtract_pixel(own, matrices.reduced, matrices.probes_absorbed);
    own.clear();
  }
  const double probes_weight = comm_.sum(probes_weight_);
  matrices.probes_absorbed = probes_weight > 0 ? comm_.sum(matrices.probes_absorbed) / probes_weight : 0;

  // This floor makes the matrices positive. It is far below what is taken to be determined.
  constexpr double kFloor = 1e-10;
  for (DenseMatrix* matrix : {&matrices.plain, &matrices.reduced}) comm_.sum_to(0, as_span(*matrix));
  for (int i = 0; i < columns_; ++i) {
    const double floor = matrices.plain(i, i) > 0 ? kFloor * matrices.plain(i, i) : 1e-30;
    for (DenseMatrix* matrix : {&matrices.plain, &matrices.reduced}) {
      (*matrix)(i, i) += floor;
      for (int j = 0; j < i; ++j) (*matrix)(j, i) = (*matrix)(i, j);
    }
  }
  return matrices;
}

double Sketch::bytes(double columns, double per_pixel, double observed_pixels, double samples) {
  const double pixels = observed_pixels * sketched_share(observed_pixels, samples);
  return 4 * sizeof(double) * columns * columns + 2.5 * sizeof(Entry) * per_pixel * pixels;
}

}  // namespace ringscan
