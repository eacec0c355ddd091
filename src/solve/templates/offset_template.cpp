#include "solve/templates/offset_template.hpp"
#include "solve/pixels/pixel_tables.hpp"

#include <numeric>

namespace ringscan {
namespace {

NullSpace null_space_of(const ScanTables& tables, int64_t total, Slab mine, bool tied_segments) {
  if (const auto* by_time = dynamic_cast<const TimeTables*>(&tables)) return {*by_time, mine, tied_segments};
  return {tables.comm(), dynamic_cast<const PixelTables&>(tables).terms(), total, mine,
          tied_segments ? std::span(tables.timeline().segments) : std::span<const Segment>()};
}

}  // namespace

OffsetTemplate::OffsetTemplate(const ScanTables& tables, bool has_prior, bool tied_segments)
    : comm_(tables.comm()),
      timeline_(tables.timeline()),
      total_count_(comm_.sum(timeline_.baseline_count())),
      my_rows_(comm_.slabs_from_sizes(timeline_.baseline_count())[comm_.rank()]),
      null_space_(null_space_of(tables, total_count_, my_rows_, tied_segments)),
      weights_(tables.baseline_weights()) {
  if (has_prior) prior_.emplace(comm_, timeline_, weights_, tables.segment_sigmas());
}

void OffsetTemplate::add(std::size_t segment, std::span<const double> amplitudes, Series series) {
  const auto add_to = [&]<class Real>(std::span<Real> values) {
    timeline_.for_each_baseline(segment, [&](int64_t baseline, Slab samples) {
      const auto offset = static_cast<Real>(amplitudes[baseline]);
      for (Real& value : values.subspan(samples.begin, samples.size())) value += offset;
    });
  };
  std::visit(add_to, series);
}

void OffsetTemplate::project(std::size_t segment, Series series, std::span<double> amplitudes) {
  const auto sum_up = [&](auto values) {
    timeline_.for_each_baseline(segment, [&](int64_t baseline, Slab samples) {
      amplitudes[baseline] +=
          std::accumulate(values.begin() + samples.begin, values.begin() + samples.end, 0.0);
    });
  };
  std::visit(sum_up, series);
}

CoupledDiagonal OffsetTemplate::prior() const {
  if (!prior_) return {};
  return {prior_->diagonal(), {{prior_->operator_for(SeriesPrior::Matrix::precision), {0, my_rows_.size()}}}};
}

std::vector<Coupling> OffsetTemplate::preconditioner() const {
  if (!prior_) return {};
  return {{prior_->operator_for(SeriesPrior::Matrix::inverse), {0, my_rows_.size()}}};
}

void OffsetTemplate::remove_null_space(std::span<double> amplitudes) const {
  prior_ ? prior_->remove_null_space(amplitudes) : null_space_.remove(amplitudes);
}

std::vector<int64_t> OffsetTemplate::slow_rows() const {
  std::vector<int64_t> rows;
  for (int64_t row = 0; row < my_rows_.size() && !prior_; ++row) {
    if (null_space_.group_of(my_rows_.begin + row) >= 0) rows.push_back(row);
  }
  return rows;
}

}  // namespace ringscan
