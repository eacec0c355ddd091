#include "solve/calibration/additive_template.hpp"

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

// Adds rows to `Sums` sets of sums, with the factors that `factors_of(sample)` gives.
template <int Sums, int Width, class Factors>
[[gnu::always_inline]] inline void add_row_slices(const double* rows, int64_t stride, Slab samples,
                                                  Factors factors_of, double* sums) {
  std::array<std::array<double, Width>, Sums> lanes{};
  for (int64_t i = samples.begin; i < samples.end; ++i) {
    const std::array<double, Sums> factors = factors_of(i);
    for (int s = 0; s < Sums; ++s) {
#pragma GCC unroll 1
      for (int k = 0; k < Width; ++k) lanes[s][k] += factors[s] * rows[i * stride + k];
    }
  }
  for (int s = 0; s < Sums; ++s) {
    for (int k = 0; k < Width; ++k) sums[s * stride + k] += lanes[s][k];
  }
}

template <int Sums, class Factors>
[[gnu::always_inline]] inline void add_whole_rows(const double* rows, int64_t stride, Slab samples,
                                                  Factors factors_of, double* sums) {
  constexpr int kLanes = AdditiveColumns::kLanes, kWide = 2 * kLanes;
  int64_t first = 0;
  for (; first + kWide <= stride; first += kWide)
    add_row_slices<Sums, kWide>(rows + first, stride, samples, factors_of, sums + first);
  if (first < stride) add_row_slices<Sums, kLanes>(rows + first, stride, samples, factors_of, sums + first);
}

[[gnu::flatten]] RINGSCAN_DISPATCHED void add_weighted_rows(const double* rows, int64_t stride, Slab samples,
                                                            const double* weights, const float* q,
                                                            const float* u, double* sums) {
  const auto weight = [=](int64_t i) { return weights != nullptr ? weights[i] : 1.0; };
  const auto alone = [=](int64_t i) { return std::array{weight(i)}; };
  const auto polarised = [=](int64_t i) { return std::array{weight(i), weight(i) * q[i], weight(i) * u[i]}; };
  q == nullptr ? add_whole_rows<1>(rows, stride, samples, alone, sums)
               : add_whole_rows<3>(rows, stride, samples, polarised, sums);
}

}  // namespace

void AdditiveTemplate::write_columns(std::size_t segment, Slab own, Eigen::Ref<DenseMatrix> columns) {
  unit_.resize(weights().size(), 0);
  for (int64_t k = own.begin; k < own.end; ++k) {
    DenseVector signal = DenseVector::Zero(columns.rows());
    unit_[k] = 1;
    add(segment, unit_, as_span(signal));
    unit_[k] = 0;
    columns.col(k - own.begin) = signal;
  }
}

AdditiveColumns::AdditiveColumns(const Timeline& timeline, const std::vector<ListedTemplate>& list,
                                 int64_t detectors)
    : timeline_(timeline), list_(list), detectors_(detectors) {
  for (const ListedTemplate& entry : list) count_ += entry.amplitudes.size() / detectors;
}

void AdditiveColumns::turn_to(std::size_t segment) {
  const int64_t length = timeline_.samples_of(segment).size();
  const bool is_new = values_.rows() != length;
  if (is_new) values_.setZero(length, stride());
  for (int64_t first = 0; const ListedTemplate& entry : list_) {
    const Slab own = even_slab(entry.amplitudes.size(), timeline_.segments[segment].detector, detectors_);
    if (is_new || !entry.model->repeats_columns(segment)) {
      entry.model->write_columns(segment, own, values_.middleCols(first, own.size()));
      even_samples_ = {};
    }
    first += own.size();
  }
}

void AdditiveColumns::add_rows(std::span<const double> factors, Slab samples, double* sums) const {
  add_weighted_rows(values_.data(), stride(), samples, factors.data(), nullptr, nullptr, sums);
}

void AdditiveColumns::sum_rows(const double* weights, const float* q, const float* u, Slab samples,
                               double* sums) const {
  std::fill_n(sums, (q == nullptr ? 1 : 3) * stride(), 0);
  add_weighted_rows(values_.data(), stride(), samples, weights, q, u, sums);
}

// Most samples have the largest weight, so only the others cost a detector products of its own.
DenseMatrix AdditiveColumns::products(std::span<const double> weights, Slab samples) {
  const auto rows = values_.block(samples.begin, 0, samples.size(), count_);
  if (std::exchange(even_samples_, samples) != samples) even_products_ = column_products(rows);
  const auto own = as_vector(weights, samples);
  const double largest = own.maxCoeff();
  DenseMatrix lighter((own.array() < largest).count(), count_);
  for (int64_t i = 0, next = 0; next < lighter.rows(); ++i) {
    if (own[i] < largest) lighter.row(next++) = std::sqrt(largest - own[i]) * rows.row(i);
  }
  return largest * even_products_ - column_products(lighter);
}

void AdditiveColumns::release() {
  values_ = {};
}

}  // namespace ringscan
