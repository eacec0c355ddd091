#include "solve/normal/sample_matrix.hpp"

#include <algorithm>
#include <numeric>

namespace ringscan {
namespace {

// Sets `residual` to w (stream - P sky). A null stream or sky counts as zero. `gain` is empty, or says for
// each slot whether it takes part; the sky is zero already where it does not.
template <int Stokes, class Real>
void weigh_residual(const SegmentView& view, std::span<const double> gain, const double* stream,
                    const double* slot_sky, std::span<Real> residual) {
  const auto weight_of = [&](int64_t i) {
    return (view.weights != nullptr ? view.weights[i] : view.weight) *
           (gain.empty() ? 1 : gain[view.slots[i]]);
  };
  if (slot_sky == nullptr) {
    for (int64_t i = 0; i < std::ssize(residual); ++i)
      residual[i] = static_cast<Real>(weight_of(i) * stream[i]);
    return;
  }
  const auto write = [&](auto weigh) {
    constexpr int64_t kAhead = 128;
    for (int64_t i = 0; i < std::ssize(residual); ++i) {
      if (i + kAhead < view.known) __builtin_prefetch(slot_sky + int64_t{view.slots[i + kAhead]} * Stokes);
      const double* sky = slot_sky + int64_t{view.slots[i]} * Stokes;
      double seen = sky[0];
      if constexpr (Stokes == 3) seen += sky[1] * view.q[i] + sky[2] * view.u[i];
      residual[i] = static_cast<Real>(weigh(i, seen));
    }
  };
  const double weight = view.weight;
  if (stream == nullptr && view.weights == nullptr)
    return write([=](int64_t, double seen) { return -weight * seen; });
  if (stream == nullptr) return write([&](int64_t i, double seen) { return -view.weights[i] * seen; });
  if (view.weights == nullptr && gain.empty())
    return write([=](int64_t i, double seen) { return weight * (stream[i] - seen); });
  write([&](int64_t i, double seen) { return weight_of(i) * (stream[i] - seen); });
}

}  // namespace

SampleMatrix::SampleMatrix(ScanTables& tables, Template& model, Array<double> added, double tolerance,
                           bool may_cache)
    : SlotMatrix(tables, is_loose(tolerance) ? Precision::single : Precision::full),
      timeline_(tables.timeline()),
      is_diagonal_(model.is_orthogonal() && tables.weighs_evenly()),
      diagonal_(std::move(added)),
      model_(model),
      has_cache_(may_cache && tables.holds_samples()),
      stream_(has_cache_ ? timeline_.sample_count() : 0) {
  diagonal_.resize(model.weights().size(), 0);
  if (is_diagonal_) std::ranges::transform(diagonal_, model.weights(), diagonal_.begin(), std::plus());
}

void SampleMatrix::describe(LinearSystem& system) const {
  system.rough_matrix = operator_of([this](auto x, auto y) { multiply(x, y, Precision::single); });
  if (has_lanes()) system.least_batch = kLeastBatch;
}

template <class Real>
std::span<const Real> SampleMatrix::synthesise(std::size_t segment, std::span<const double> x) const {
  auto& series = std::get<Array<Real>>(series_);
  series.assign(timeline_.samples_of(segment).size(), 0);
  model_.add(segment, x, std::span(series));
  return series;
}

std::span<double> SampleMatrix::stream_of(std::size_t segment) const {
  const Slab samples = timeline_.samples_of(segment);
  if (!has_cache_) stream_.resize(samples.size());
  return std::span(stream_).subspan(has_cache_ ? samples.begin : 0, samples.size());
}

void SampleMatrix::project(std::size_t segment, const double* stream, const double* sky, Precision precision,
                           std::span<double> y) const {
  with_precision(precision, [&]<class Real>() {
    auto& series = std::get<Array<Real>>(series_);
    series.resize(timeline_.samples_of(segment).size());
    const auto weigh = timeline_.polarised ? weigh_residual<3, Real> : weigh_residual<1, Real>;
    weigh(tables_.view(segment, Table::crossings), tables_.slot_gain(), stream, sky, series);
    model_.project(segment, std::span(series), y);
  });
}

void SampleMatrix::bin(std::size_t /*term*/, std::span<const double> x, Precision precision,
                       Binner& binner) const {
  with_precision(precision, [&]<class Real>() {
    tables_.for_each_segment([&](std::size_t k) {
      const std::span<const Real> series = synthesise<Real>(k, x);
      binner.add<Real>(tables_.view(k, Table::crossings), {series});
      if (!is_diagonal_ && has_cache_) std::ranges::copy(series, stream_of(k).begin());
    });
  });
}

void SampleMatrix::scan(std::size_t /*term*/, const double* sky, std::span<const double> x,
                        Precision precision, std::span<double> y) const {
  std::ranges::transform(diagonal_, x, y.begin(), std::multiplies());
  tables_.for_each_segment([&](std::size_t k) {
    if (!is_diagonal_ && !has_cache_)
      with_precision(precision,
                     [&]<class Real>() { std::ranges::copy(synthesise<Real>(k, x), stream_of(k).begin()); });
    project(k, is_diagonal_ ? nullptr : stream_of(k).data(), sky, precision, y);
  });
}

void SampleMatrix::bin_for_map(std::span<const double> x, Precision precision, Binner& binner,
                               Array<double>& means) const {
  means.resize(timeline_.baseline_count());
  with_precision(precision, [&]<class Real>() {
    tables_.for_each_segment([&](std::size_t k) {
      const std::span<const Real> series = synthesise<Real>(k, x);
      binner.add<Real>(tables_.view(k, Table::map), {series});
      timeline_.for_each_baseline(k, [&](int64_t baseline, Slab samples) {
        const double sum = std::transform_reduce(series.begin() + samples.begin, series.begin() + samples.end,
                                                 0.0, std::plus(), [](double each) { return each; });
        means[baseline] = sum / static_cast<double>(samples.size());
      });
    });
  });
}

void SampleMatrix::start_pass(Destriping& work, bool is_alone) {
  caches_pass_ = has_cache_ && is_alone;
  work.equations.rhs.assign(diagonal_.size(), 0);
}

// A stream that is projected before its sky is known still holds that sky, so it needs full precision.
void SampleMatrix::observe(std::size_t segment, const Values& values, Destriping& work) {
  const std::span stream = stream_of(segment);
  std::visit([&](const auto& streams) { std::ranges::copy(streams.first, stream.begin()); }, values);
  if (!caches_pass_) project(segment, stream.data(), nullptr, Precision::full, work.equations.rhs);
}

void SampleMatrix::start_rhs(Destriping& work) {
  const double* sky = tables_.fetch_coupled(tables_.crossing_sums(0, work.total.values));
  const Precision precision = caches_pass_ && !work.has_levels ? map_precision_ : Precision::full;
  tables_.for_each_segment([&](std::size_t k) {
    project(k, caches_pass_ ? stream_of(k).data() : nullptr, sky, precision, work.equations.rhs);
  });
}

void SampleMatrix::rhs_of_levels(std::span<const double> levels, std::span<double> rhs) {
  const auto stream_of_levels = [&](std::size_t segment) {
    const std::span stream = stream_of(segment);
    timeline_.for_each_baseline(segment, [&](int64_t baseline, Slab samples) {
      std::fill_n(stream.begin() + samples.begin, samples.size(), levels[baseline]);
    });
    return stream;
  };
  Binner& binner = tables_.binners().back();
  binner.start(1);
  tables_.for_each_segment(
      [&](std::size_t k) { binner.add<double>(tables_.view(k, Table::crossings), {stream_of_levels(k)}); });
  const double* sky = tables_.couple_binned();
  std::ranges::fill(rhs, 0);
  tables_.for_each_segment(
      [&](std::size_t k) { project(k, stream_of_levels(k).data(), sky, Precision::full, rhs); });
}

}  // namespace ringscan
