#include "solve/covariance/offset_series.hpp"

#include <numeric>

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

void OffsetSeries::append(Entries& entries, int32_t unknown, int64_t index, double value) {
  if (value != 0) entries.push_back({unknown, static_cast<int32_t>(index), static_cast<float>(value)});
}

void OffsetSeries::add_response(int32_t unknown, int64_t measure, double response) {
  sum_responses_[unknown] += counts_[measure] * response;
  if (has_prior_) append(responses_, unknown, measure, response);
}

void OffsetSeries::add_trend(int32_t unknown, int64_t segment, const Trend& trend) {
  for (int k = 0; k < noise_.terms(); ++k) append(trends_[k], unknown, segment, trend[k]);
}

void OffsetSeries::add_covariance(int32_t unknown, int64_t measure, double covariance) {
  sum_covariances_[unknown] += counts_[measure] * covariance;
  if (has_prior_) append(covariances_, unknown, measure, covariance);
}

OffsetSeries::Covariances OffsetSeries::covariances_of(const Vector& weights, std::vector<Trend> trends) {
  for (const auto& [measure, segment, trend] : measure_trends_) {
    for (int k = 0; k < noise_.terms(); ++k) trends[segment][k] += weights[measure] * trend[k];
  }
  Covariances found{Vector(weights.size(), 0), noise_.apply(trends)};
  for (const auto& [measure, segment, trend] : measure_trends_) {
    for (int k = 0; k < noise_.terms(); ++k)
      found.of_measures[measure] += trend[k] * found.of_trends[segment][k];
  }
  for (const auto& [row, column, value] : measures_covariance_)
    found.of_measures[row] += value * weights[column];
  return found;
}

template <class Factors>
OffsetSeries::Vector OffsetSeries::sums_of(const Comm& comm, const Entries& entries, Factors factors) const {
  Vector sums(sum_responses_.size(), 0);
  for (const Entry& entry : entries) sums[entry.unknown] += entry.value * factors(entry.index);
  comm.combine(sums);
  return sums;
}

// The map-maker sets the sum of all offsets to zero. Adding any multiple of that sum's square to the fit
// gives the same map, and makes its matrix regular.
void OffsetSeries::add_zero_sum(DistributedMatrix& matrix, DistributedMatrix& middle) {
  const Comm& comm = matrix.comm();
  Vector counts = counts_;
  Vector& responses = sum_responses_;
  comm.combine(responses);
  if (prior_) {
    // The sum is of the fitted offsets, which the prior has moved from the measured ones.
    Vector moves(counts.size(), 0);
    for (std::size_t s = 0; s < counts.size(); ++s)
      moves[s] = counts[s] != 0 ? counts[s] / offsets_[s].weight : 0;
    comm.together([&] { moves = prior_->weighed(moves); });
    std::ranges::transform(counts, moves, counts.begin(), std::minus());
    responses = sums_of(comm, responses_, [&](int32_t s) { return counts[s]; });
  }
  const Vector diagonal = matrix.diagonal();
  const double stiffness = std::reduce(diagonal.begin(), diagonal.end()) /
                           static_cast<double>(matrix.size()) /
                           std::inner_product(responses.begin(), responses.end(), responses.begin(), 0.0);

  const Covariances of_sum = covariances_of(counts, std::vector<Trend>(offsets_.size(), Trend{}));
  const double variance = std::inner_product(counts.begin(), counts.end(), of_sum.of_measures.begin(), 0.0);
  Vector& with_sum = sum_covariances_;
  comm.combine(with_sum);
  const auto add = [&](const Vector& more) {
    std::ranges::transform(with_sum, more, with_sum.begin(), std::plus());
  };
  if (prior_) {
    Vector weighed;
    comm.together([&] { weighed = prior_->weighed(of_sum.of_measures); });
    with_sum = sums_of(comm, covariances_, [&](int32_t s) { return counts[s]; });
    add(sums_of(comm, responses_, [&](int32_t s) { return weighed[s]; }));
  }
  for (int k = 0; k < kTrendTerms; ++k)
    add(sums_of(comm, trends_[k], [&](int32_t s) { return of_sum.of_trends[s][k]; }));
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

void OffsetSeries::add_columns_of(const Entries& entries, Columns& factors, Slab columns,
                                  DistributedMatrix& to) {
  const Comm& comm = to.comm();
  comm.broadcast_bytes(factors.data(), factors.size() * sizeof factors[0], to.owner_of(columns.begin));
  const auto end = std::ranges::lower_bound(entries, to.block_of(columns.begin).end, {}, &Entry::unknown);
  for (auto entry = entries.begin(); entry != end;) {
    const int32_t unknown = entry->unknown;
    std::array<double, kColumns> sums{};
    for (; entry != end && entry->unknown == unknown; ++entry) {
      for (int c = 0; c < kColumns; ++c) sums[c] += entry->value * factors[entry->index][c];
    }
    const DistributedMatrix::Row row = to.row(unknown);
    for (int64_t c = 0; c < columns.size(); ++c) row[columns.begin + c] += sums[c];
  }
}

// Each rank follows a few of its unknowns through the prior and the noise, and all add those columns to their
// own rows. So no rank needs the entries of another.
void OffsetSeries::add_series(DistributedMatrix& matrix, DistributedMatrix& middle) {
  const Comm& comm = matrix.comm();
  std::vector<int> terms;
  for (int k = 0; k < kTrendTerms; ++k) {
    if (comm.any(!trends_[k].empty())) terms.push_back(k);
  }
  if (!prior_ && terms.empty()) return;
  const bool has_covariances = comm.any(!covariances_.empty());
  const std::size_t segments = offsets_.size(), measures = counts_.size();
  Columns of_matrix(measures), of_measures(measures), passed;
  std::array<Columns, kTrendTerms> of_trends;
  for (const int k : terms) of_trends[k].resize(segments);
  const auto follow = [&](int64_t unknown, int64_t column) {
    const auto own = [&](const Entries& all) {
      return std::ranges::equal_range(all, unknown, {}, &Entry::unknown);
    };
    Vector weights(measures, 0);
    for (const Entry& entry : own(responses_)) weights[entry.index] = entry.value;
    if (prior_) weights = prior_->weighed(weights);
    std::vector<Trend> trends(segments, Trend{});
    for (const int k : terms) {
      for (const Entry& entry : own(trends_[k])) trends[entry.index][k] = entry.value;
    }
    Covariances found = covariances_of(weights, std::move(trends));
    for (const Entry& entry : own(covariances_)) found.of_measures[entry.index] += entry.value;
    if (prior_) found.of_measures = prior_->weighed(found.of_measures);
    for (std::size_t m = 0; m < measures; ++m) {
      of_matrix[m][column] = weights[m];
      of_measures[m][column] = found.of_measures[m];
    }
    for (std::size_t s = 0; s < segments; ++s) {
      for (const int k : terms) of_trends[k][s][column] = found.of_trends[s][k];
    }
  };

  const int64_t block_rows = matrix.block_of(0).size();
  Progress progress("the noise that segments share", matrix.size());
  for (int64_t round = 0; round < matrix.size(); round += block_rows * comm.size()) {
    for (int64_t within = 0; within < block_rows; within += kColumns) {
      const auto columns_of = [&](int rank) {
        const int64_t first = round + rank * block_rows + within;
        return overlap({first, first + std::min(kColumns, block_rows - within)}, {0, matrix.size()});
      };
      comm.together([&] {
        const Slab mine = columns_of(comm.rank());
        for (int64_t j = mine.begin; j < mine.end; ++j) follow(j, j - mine.begin);
      });
      for (int rank = 0; rank < comm.size() && !columns_of(rank).empty(); ++rank) {
        const auto add = [&](const Entries& entries, Columns& own, DistributedMatrix& to) {
          passed.resize(own.size());
          add_columns_of(entries, rank == comm.rank() ? own : passed, columns_of(rank), to);
        };
        if (prior_) add(responses_, of_matrix, matrix);
        if (prior_) add(responses_, of_measures, middle);
        if (has_covariances) add(covariances_, of_matrix, middle);
        for (const int k : terms) add(trends_[k], of_trends[k], middle);
        progress.advance(columns_of(rank).size());
      }
    }
  }
}

void OffsetSeries::add_to(DistributedMatrix& matrix, DistributedMatrix& middle) {
  const StageTimer timer("offsets");
  for (Entries* entries : {&responses_, &covariances_})
    std::ranges::stable_sort(*entries, {}, &Entry::unknown);
  for (Entries& entries : trends_) std::ranges::stable_sort(entries, {}, &Entry::unknown);
  if (has_prior_) prior_.emplace(offsets_, slopes_, std::move(slope_weights_));
  add_zero_sum(matrix, middle);
  add_series(matrix, middle);
}

}  // namespace ringscan
