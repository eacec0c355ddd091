#include "solve/covariance/stretch_noise.hpp"

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include <Eigen/Core>

#include "base/random.hpp"
#include "base/units.hpp"

namespace ringscan::test {
namespace {

using LaneMatrix = Eigen::Matrix<float, Eigen::Dynamic, kMostLanes, Eigen::RowMajor>;

WideBatch drawn_batch(int64_t rows) {
  WideBatch batch;
  batch.resize(rows);
  for (int64_t i = 0; i < rows * kMostLanes; ++i)
    batch.values[i] = static_cast<float>(uniform_deviate({5}, i) - 0.5);
  return batch;
}

Eigen::MatrixXd matrix_of_lanes(Batch<const float> batch) {
  return Eigen::Map<const LaneMatrix>(batch.values, batch.rows, kMostLanes).cast<double>();
}

// Returns the filter's matrix, summed harmonic by harmonic.
Eigen::MatrixXd plain_filter(std::span<const double> factors, int period, int length) {
  std::vector<double> by_lag(2 * static_cast<std::size_t>(length), 0);
  for (int lag = 0; lag < 2 * length; ++lag) {
    for (int k = 0; k < period; ++k)
      by_lag[lag] += factors[std::min(k, period - k)] * std::cos(2 * kPi * k * lag / period) / period;
  }
  return Eigen::MatrixXd::NullaryExpr(length, length, [&](Eigen::Index i, Eigen::Index j) {
    return by_lag[std::abs(i - j)] + (period > length ? by_lag[i + j + 1] : 0);
  });
}

TEST(BatchFilter, EveryInstructionSetMatchesThePlainSums) {
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    SCOPED_TRACE(hwy::TargetName(target));
    BatchFilter filter;
    for (const int length : {2, 16, 107, 31}) {
      for (const int period : {length, 2 * length}) {
        std::vector<double> factors(period / 2 + 1);
        for (int k = 0; k <= period / 2; ++k) factors[k] = uniform_deviate({6}, k);
        WideBatch series = drawn_batch(length);
        const Eigen::MatrixXd plain = plain_filter(factors, period, length) * matrix_of_lanes(series);
        filter.apply(gains_of_harmonics(factors, period, length), series, series);
        EXPECT_LT((matrix_of_lanes(series) - plain).norm(), 1e-6 * plain.norm()) << length << " " << period;
      }
    }
  }
  hwy::SetSupportedTargetsForTest(0);
}

// The samples pass pixels of unequal length with uneven weights and flags, and the polariser turns by `turn`
// each.
std::vector<WeighedSample> drawn_samples(int length, double pixel_length, double turn) {
  std::vector<WeighedSample> samples(length);
  for (int i = 0; i < length; ++i) {
    if (uniform_deviate({7}, i) < 0.1 || (i > 300 && i < 420)) continue;
    const auto weight = static_cast<float>(0.5 + uniform_deviate({8}, i));
    samples[i] = {{{{static_cast<int32_t>(i / pixel_length + std::sin(i / pixel_length)) % 7, weight}, {}}},
                  {1, static_cast<float>(std::cos(turn * i)), static_cast<float>(std::sin(turn * i))},
                  1 / weight};
  }
  return samples;
}

Eigen::MatrixXd matrix_of_shares(const Stretches& stretches) {
  const auto& [sums, points, shares] = stretches.of_samples;
  Eigen::MatrixXd matrix = Eigen::MatrixXd::Zero(std::ssize(stretches.sums), stretches.sample_count());
  for (Eigen::Index row = 0; row < matrix.rows(); ++row) {
    const auto [begin, end, first_share] = points[row % stretches.count()];
    for (int i = begin; i < end; ++i)
      matrix(row, i) = shares[first_share + i - begin][row / stretches.count()];
  }
  return matrix;
}

// Returns P' w, for seven pixels.
Eigen::MatrixXd weighted_pointing(std::span<const WeighedSample> samples) {
  Eigen::MatrixXd matrix = Eigen::MatrixXd::Zero(21, std::ssize(samples));
  for (Eigen::Index i = 0; i < matrix.cols(); ++i) {
    const auto [pixel, weight] = samples[i].terms[0];
    for (int s = 0; s < 3 && pixel >= 0; ++s) matrix(3 * pixel + s, i) = weight * samples[i].responses[s];
  }
  return matrix;
}

TEST(Stretches, BinAsTheirSamplesDoAndHaveTheirWhiteNoise) {
  for (const double turn : {0.0, 1e-3, 1.0}) {
    const std::vector<WeighedSample> samples = drawn_samples(1000, 70, turn);
    const Stretches stretches = stretches_of(samples, std::array{499, 1, 500}, true);
    ASSERT_LT(stretches.count(), 30);
    const Eigen::MatrixXd of_samples = weighted_pointing(samples),
                          of_sums = weighted_pointing(stretches.sums);
    EXPECT_LT((of_sums * matrix_of_shares(stretches) - of_samples).norm(), 1e-6 * of_samples.norm());
    const auto white = [](const Eigen::MatrixXd& binning,
                          std::span<const WeighedSample> of) -> Eigen::MatrixXd {
      return binning *
             Eigen::VectorXd::NullaryExpr(binning.cols(),
                                          [&](Eigen::Index i) { return double{of[i].variance}; })
                 .asDiagonal() *
             binning.transpose();
    };
    EXPECT_TRUE(white(of_sums, stretches.sums).isApprox(white(of_samples, samples), 1e-6));
  }
}

// The covariance is that of a ring, whose end lies beside its start, and that of a piece of a longer series.
TEST(StretchNoise, IsTheCovarianceOfTheSums) {
  constexpr int kLength = 1500;
  for (const auto& [period, slope] : {std::pair{kLength, 1.0}, {4 * kLength, 1.0}, {kLength, 2.5}}) {
    std::vector<double> by_lag(kLength, 0);
    for (int k = 1; k <= period / 2; ++k) {
      const double power = std::pow(k, -slope) / (2 * k == period ? 2 : 1);
      for (int lag = 0; lag < kLength; ++lag) by_lag[lag] += power * std::cos(2 * kPi * k * lag / period);
    }
    const auto toeplitz = [&]() -> Eigen::MatrixXd {
      return Eigen::MatrixXd::NullaryExpr(
          kLength, kLength, [&](Eigen::Index i, Eigen::Index j) { return by_lag[std::abs(i - j)]; });
    };
    const double of_mean = toeplitz().mean();
    for (double& each : by_lag) each -= of_mean;
    const Eigen::MatrixXd covariance = toeplitz();
    for (const auto& [pixel_length, polarised] :
         {std::pair{2.0, true}, {9.0, false}, {20.0, true}, {300.0, true}}) {
      const Stretches stretches =
          stretches_of(drawn_samples(kLength, pixel_length, 0.3), std::array{kLength}, polarised);
      const int step = NoiseKernel::step_for(stretches);
      EXPECT_EQ(step == 1, pixel_length == 2);
      const Eigen::MatrixXd shares = matrix_of_shares(stretches);
      WideBatch x = drawn_batch(shares.rows()), y, grid;
      for (int64_t row = 0; row < x.rows; ++row) {
        if (stretches.sums[row].weight() == 0) std::fill_n(&x(row, 0), kMostLanes, 0);
      }
      Eigen::MatrixXd series = shares.transpose() * matrix_of_lanes(x);
      series = covariance * (series.rowwise() - series.colwise().mean());
      const Eigen::MatrixXd plain = shares * (series.rowwise() - series.colwise().mean());
      BatchFilter filter;
      const StretchNoise noise = noise_between(stretches, NoiseKernel(by_lag, step));
      for (const auto target : hwy::SupportedAndGeneratedTargets()) {
        hwy::SetSupportedTargetsForTest(target);
        multiply_by_noise(stretches, noise, true, x, y, filter, grid);
        for (int64_t row = 0; row < y.rows; ++row) {
          if (stretches.sums[row].weight() == 0) std::fill_n(&y(row, 0), kMostLanes, 0);
        }
        EXPECT_LT((matrix_of_lanes(y) - plain).norm(), 3e-6 * plain.norm())
            << period << " " << slope << " " << pixel_length << " " << hwy::TargetName(target);
      }
      hwy::SetSupportedTargetsForTest(0);
    }
  }
}

}  // namespace
}  // namespace ringscan::test
