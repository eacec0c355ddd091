#include "solve/covariance/offset_series.hpp"

#include <numeric>

#include "base/dispatch.hpp"
#include "base/log.hpp"
#include "base/timer.hpp"

namespace ringscan {

OffsetSeries::OffsetSeries(SharedNoise& noise, const PredictedSlopes& slopes, int64_t unknowns,
                           bool has_prior)
    : noise_(noise),
      slopes_(slopes),
      has_prior_(has_prior),
      offsets_(noise.members().size()),
      counts_((slopes.any() ? 2 : 1) * offsets_.size(), 0),
      responses_(unknowns),
      covariances_(unknowns),
      trends_(unknowns),
      sum_responses_(unknowns, 0),
      sum_covariances_(unknowns, 0) {}

void OffsetSeries::set_offset(int64_t segment, const OffsetPrior::Offset& offset, double count) {
  offsets_[segment] = offset;
  counts_[segment] = count;
}

void OffsetSeries::add_slope_weight(int64_t segment, int64_t other, double weight) {
  if (weight != 0)
    slope_weights_.push_back({static_cast<int32_t>(segment), static_cast<int32_t>(other), weight});
}

void OffsetSeries::add_measure_trend(int64_t measure, int64_t segment, const Trend& trend) {
  if (trend != Trend{}) measure_trends_.push_back({measure, segment, trend});
}

void OffsetSeries::add_measures_covariance(int64_t measure, int64_t other, double covariance) {
  if (covariance != 0)
    measures_covariance_.push_back({static_cast<int32_t>(measure), static_cast<int32_t>(other), covariance});
}

void OffsetSeries::append(std::vector<Entry>& entries, int64_t index, double value) {
  if (value != 0) entries.push_back({static_cast<int32_t>(index), static_cast<float>(value)});
}

void OffsetSeries::add_response(int32_t unknown, int64_t measure, double response) {
  sum_responses_[unknown] += counts_[measure] * response;
  if (has_prior_) append(responses_[unknown], measure, response);
}

void OffsetSeries::add_trend(int32_t unknown, int64_t segment, const Trend& trend) {
  for (int k = 0; k < noise_.terms(); ++k)
    append(trends_[unknown], k * std::ssize(offsets_) + segment, trend[k]);
}

void OffsetSeries::add_covariance(int32_t unknown, int64_t measure, double covariance) {
  sum_covariances_[unknown] += counts_[measure] * covariance;
  if (has_prior_) append(covariances_[unknown], measure, covariance);
}

void OffsetSeries::find_covariances(const Columns& weights, Columns& trends) {
  const int64_t segments = std::ssize(offsets_);
  for (const auto& [measure, segment, trend] : measure_trends_) {
    for (int k = 0; k < noise_.terms(); ++k) trends[k * segments + segment] += trend[k] * weights[measure];
  }
  noise_.apply(trends, of_trends_);
  of_measures_.assign(weights.size(), ColumnRow::Zero());
  for (const auto& [measure, segment, trend] : measure_trends_) {
    for (int k = 0; k < noise_.terms(); ++k)
      of_measures_[measure] += trend[k] * of_trends_[k * segments + segment];
  }
  for (const auto& [row, column, value] : measures_covariance_) of_measures_[row] += value * weights[column];
}

RINGSCAN_DISPATCHED ColumnRow OffsetSeries::product_of(std::span<const Entry> entries,
                                                       const Columns& factors) {
  // Several sums keep one addition from waiting for the last.
  constexpr std::size_t kSums = 4;
  std::array<std::array<double, kColumnsAtOnce>, kSums> sums{};
  const auto add = [&](std::size_t entry, std::size_t to) {
    const double value = entries[entry].value, *row = factors[entries[entry].index].data();
#pragma omp simd
    for (int c = 0; c < kColumnsAtOnce; ++c) sums[to][c] += value * row[c];
  };
  std::size_t done = 0;
  for (; done + kSums <= entries.size(); done += kSums) {
    for (std::size_t k = 0; k < kSums; ++k) add(done + k, k);
  }
  for (; done < entries.size(); ++done) add(done, 0);
  ColumnRow product;
  for (int c = 0; c < kColumnsAtOnce; ++c) product[c] = (sums[0][c] + sums[1][c]) + (sums[2][c] + sums[3][c]);
  return product;
}

OffsetSeries::Vector OffsetSeries::sums_of(const Comm& comm, const Entries& entries, const Columns& factors) {
  Vector sums(entries.size());
  std::ranges::transform(entries, sums.begin(), [&](const auto& own) { return product_of(own, factors)[0]; });
  comm.combine(sums);
  return sums;
}

// The map-maker sets the sum of all offsets to zero. Adding any multiple of that sum's square to the fit
// gives the same map, and makes its matrix regular.
void OffsetSeries::add_zero_sum(DistributedMatrix& matrix, DistributedMatrix& middle) {
  const Comm& comm = matrix.comm();
  // Only the first column is used.
  Columns counts(counts_.size(), ColumnRow::Zero());
  for (std::size_t s = 0; s < counts.size(); ++s) counts[s][0] = counts_[s];
  Vector& responses = sum_responses_;
  comm.combine(responses);
  if (prior_) {
    // The sum is of the fitted offsets, which the prior has moved from the measured ones.
    Columns moves = counts;
    for (std::size_t s = 0; s < counts.size(); ++s) {
      if (counts_[s] != 0) moves[s] /= offsets_[s].weight;
    }
    comm.together([&] { prior_->weigh(moves); });
    for (std::size_t s = 0; s < counts.size(); ++s) counts[s] -= moves[s];
    responses = sums_of(comm, responses_, counts);
  }
  const Vector diagonal = matrix.diagonal();
  const double stiffness = std::reduce(diagonal.begin(), diagonal.end()) /
                           static_cast<double>(matrix.size()) /
                           std::inner_product(responses.begin(), responses.end(), responses.begin(), 0.0);

  trend_weights_.assign(noise_.terms() * offsets_.size(), ColumnRow::Zero());
  find_covariances(counts, trend_weights_);
  double variance = 0;
  for (std::size_t s = 0; s < counts.size(); ++s) variance += counts[s][0] * of_measures_[s][0];
  Vector& with_sum = sum_covariances_;
  comm.combine(with_sum);
  const auto add = [&](const Vector& more) {
    std::ranges::transform(with_sum, more, with_sum.begin(), std::plus());
  };
  if (prior_) {
    comm.together([&] { prior_->weigh(of_measures_); });
    with_sum = sums_of(comm, covariances_, counts);
    add(sums_of(comm, responses_, of_measures_));
  }
  add(sums_of(comm, trends_, of_trends_));
  for (const Slab block : matrix.blocks()) {
    if (!matrix.owns(block.begin)) continue;
    const Batch<double> columns = matrix.open(block), middle_columns = middle.open(block);
    for (int64_t i = 0; i < columns.rows; ++i) {
      const double own = stiffness * responses[block.begin + i];
      const double shared = stiffness * (with_sum[block.begin + i] + own * variance);
      for (int j = 0; j < columns.width; ++j) {
        columns(i, j) += own * responses[block.begin + j];
        middle_columns(i, j) += own * with_sum[block.begin + j] + shared * responses[block.begin + j];
      }
    }
  }
}

void OffsetSeries::add_columns_of(const Entries& entries, const Columns& factors, Slab columns,
                                  DistributedMatrix& to) {
  for (int64_t unknown = 0, end = to.block_of(columns.begin).end; unknown < end; ++unknown) {
    if (entries[unknown].empty()) continue;
    const ColumnRow sums = product_of(entries[unknown], factors);
    const DistributedMatrix::Row row = to.row(unknown);
    for (int64_t c = 0; c < columns.size(); ++c) row[columns.begin + c] += sums[c];
  }
}

void OffsetSeries::follow(Slab columns) {
  const auto add_entries = [&](const Entries& entries, Columns& to) {
    for (int64_t c = 0; c < columns.size(); ++c) {
      for (const Entry& entry : entries[columns.begin + c]) to[entry.index][c] += entry.value;
    }
  };
  std::ranges::fill(weights_, ColumnRow::Zero());
  std::ranges::fill(trend_weights_, ColumnRow::Zero());
  add_entries(responses_, weights_);
  add_entries(trends_, trend_weights_);
  if (prior_) prior_->weigh(weights_);
  find_covariances(weights_, trend_weights_);
  add_entries(covariances_, of_measures_);
  if (prior_) prior_->weigh(of_measures_);
}

// Each rank follows a few of its unknowns through the prior and the noise, and all add those columns to their
// own rows. So no rank needs the entries of another.
void OffsetSeries::add_series(DistributedMatrix& matrix, DistributedMatrix& middle) {
  const Comm& comm = matrix.comm();
  const bool has_trends = comm.any(!std::ranges::all_of(trends_, std::ranges::empty));
  if (!prior_ && !has_trends) return;
  weights_.resize(counts_.size());
  Columns passed;
  const int64_t block_rows = matrix.block_of(0).size();
  Progress progress("the noise that segments share", matrix.size());
  for (int64_t round = 0; round < matrix.size(); round += block_rows * comm.size()) {
    for (int64_t within = 0; within < block_rows; within += kColumnsAtOnce) {
      const auto columns_of = [&](int rank) {
        const int64_t first = round + rank * block_rows + within;
        return overlap({first, first + std::min<int64_t>(kColumnsAtOnce, block_rows - within)},
                       {0, matrix.size()});
      };
      comm.together([&] { follow(columns_of(comm.rank())); });
      for (int rank = 0; rank < comm.size() && !columns_of(rank).empty(); ++rank) {
        const auto shared = [&](Columns& own) -> const Columns& {
          Columns& factors = rank == comm.rank() ? own : passed;
          factors.resize(own.size());
          comm.broadcast_bytes(factors.data(), factors.size() * sizeof(ColumnRow), rank);
          return factors;
        };
        const Slab columns = columns_of(rank);
        if (prior_) {
          const Columns& weights = shared(weights_);
          add_columns_of(responses_, weights, columns, matrix);
          add_columns_of(covariances_, weights, columns, middle);
          add_columns_of(responses_, shared(of_measures_), columns, middle);
        }
        if (has_trends) add_columns_of(trends_, shared(of_trends_), columns, middle);
        progress.advance(columns.size());
      }
    }
  }
}

void OffsetSeries::add_to(DistributedMatrix& matrix, DistributedMatrix& middle) {
  const StageTimer timer("offsets");
  if (has_prior_) prior_.emplace(offsets_, slopes_, std::move(slope_weights_));
  add_zero_sum(matrix, middle);
  add_series(matrix, middle);
}

}  // namespace ringscan
