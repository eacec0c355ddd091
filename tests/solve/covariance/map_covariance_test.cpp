#include "solve/covariance/map_covariance.hpp"

#include <Eigen/Cholesky>

#include "base/units.hpp"
#include "solve/priors/series_prior.hpp"
#include "solve/toy_scan.hpp"

namespace ringscan::test {
namespace {

using Dense = Eigen::MatrixXd;
using Sigmas = ToyScan::Sigmas;

// The sums are made in single precision, and each of the four fits in a product stops at a relative error of
// 1e-5. The toy scans are so well crossed that the inverse magnifies that by no more than a few.
constexpr double kCovarianceRounding = 1e-4;
// A pixel of the map that is no crossing pulls on the baselines with 1e-4 of its weight, which errs by a few
// times that.
constexpr double kBystanderError = 1e-3;

// The toy scan's rings, one after the other. Their noise repeats after `series_rings`.
class TimedToy final : public SourceFilter {
 public:
  TimedToy(ToyScan::Source& source, int length, int series_rings)
      : SourceFilter(source), timeline_(source.timeline()) {
    for (Segment& segment : timeline_.segments) {
      segment.start_s = static_cast<double>(segment.index * length);
      segment.series = static_cast<int32_t>(segment.index / series_rings);
      segment.series_length = series_rings;
    }
  }
  const Timeline& timeline() const override { return timeline_; }

 private:
  Timeline timeline_;
};

Dense our_covariance(const ToyScan& scan, MapMakerOptions options, int series_rings = 1,
                     std::vector<double> detector_sigmas = {}) {
  options.solver.layout = CrossingLayout::samples;
  ToyScan::Source plain(scan);
  TimedToy source(plain, scan.length, series_rings);
  MapMaker map_maker(world(), source, options);
  MapCovariance covariance(map_maker, options, source, std::move(detector_sigmas));
  Dense whole = Dense::Zero(covariance.size(), covariance.size());
  covariance.for_each_row(
      [&](int64_t row, std::span<const double> values) { std::ranges::copy(values, whole.col(row).data()); });
  world().combine(std::span(whole.data(), whole.size()));
  return whole;
}

// Returns the matrix that turns samples into the destriped map. The amplitudes, one for each baseline or for
// each sample, are fitted together with the crossings under a prior of this precision, and sum to zero.
Dense literal_destriper(const ToyScan& scan, const Dense& precision) {
  const int64_t samples = std::ssize(scan.samples), amplitudes = precision.rows();
  const int64_t pixels = scan.grid.pixel_count(), crossings = pixels * (scan.finer ? 4 : 1);
  const int stokes = scan.polarised ? 3 : 1;
  Dense pointing = Dense::Zero(samples, stokes * pixels);
  Dense model = Dense::Zero(samples, amplitudes + stokes * crossings);
  for (int64_t i = 0; i < samples; ++i) {
    const ToyScan::Sample& sample = scan.samples[i];
    if (sample.pixel < 0) continue;
    model(i, amplitudes == samples ? i : sample.baseline) = 1 / sample.sigma;
    const std::array response{1.0F, sample.q, sample.u};
    for (int s = 0; s < stokes; ++s) {
      pointing(i, s * pixels + sample.pixel) = model(i, amplitudes + s * crossings + sample.crossing_pixel) =
          response[s] / sample.sigma;
    }
  }
  Dense normal = model.transpose() * model;
  normal.topLeftCorner(amplitudes, amplitudes) += precision + Dense::Ones(amplitudes, amplitudes);
  const Dense to_amplitudes =
      normal.ldlt().solve(Dense::Identity(normal.rows(), amplitudes)).transpose() * model.transpose();
  const Dense overlap = pointing.transpose() * model.leftCols(amplitudes);
  Dense destriper = Dense(pointing.transpose() * pointing)
                        .ldlt()
                        .solve(Dense(pointing.transpose() - overlap * to_amplitudes));
  for (int64_t i = 0; i < samples; ++i) destriper.col(i) /= scan.samples[i].sigma;
  return destriper;
}

Dense free_baselines(const ToyScan& scan) {
  return Dense::Zero(scan.baselines(), scan.baselines());
}

Dense of_white_noise(const ToyScan& scan, Dense destriper) {
  for (int64_t i = 0; i < destriper.cols(); ++i) destriper.col(i) *= scan.samples[i].sigma;
  return destriper * destriper.transpose();
}

// Returns a power of the covariance of correlated noise that repeats after `period` samples, has no mean, and
// is independent from one period to the next. It is summed harmonic by harmonic.
Dense periodic_noise(const ToyScan& scan, int64_t period, double exponent) {
  std::vector<double> by_lag(period, 0);
  const auto length = static_cast<double>(period);
  for (int64_t k = 1; k < period; ++k) {
    const double power = scan.noise.correlated_power(static_cast<double>(std::min(k, period - k)) / length);
    for (int64_t lag = 0; lag < period; ++lag)
      by_lag[lag] +=
          std::pow(power, exponent) * std::cos(2 * kPi * static_cast<double>(k * lag) / length) / length;
  }
  const int64_t samples = std::ssize(scan.samples);
  Dense noise = Dense::Zero(samples, samples);
  for (int64_t i = 0; i < samples; ++i) {
    for (int64_t j = i / period * period; j < (i / period + 1) * period; ++j)
      noise(i, j) =
          std::pow(scan.samples[i].sigma * scan.samples[j].sigma, exponent) * by_lag[std::abs(i - j)];
  }
  return noise;
}

Dense of_all_noise(const ToyScan& scan, const Dense& destriper, int series_rings = 1) {
  const Dense half = destriper * periodic_noise(scan, int64_t{series_rings} * scan.length, 1);
  return of_white_noise(scan, destriper) + half * destriper.transpose();
}

// Returns the largest error of an element, relative to the variances of its row and its column.
double largest_error(const Dense& ours, const Dense& literal) {
  const Eigen::VectorXd scales = literal.diagonal().cwiseSqrt().cwiseInverse();
  return (scales.asDiagonal() * (ours - literal) * scales.asDiagonal())
      .cwiseAbs()
      .maxCoeff<Eigen::PropagateNaN>();
}

TEST(MapCovariance, IsThatOfWhiteNoiseUnderFlagsAndUnevenWeights) {
  for (const bool finer : {false, true}) {
    const ToyScan scan =
        ToyScan{.finer = finer, .sigmas = Sigmas::by_sample, .length = 61, .flagged = 0.1}.draw();
    const Dense literal = of_white_noise(scan, literal_destriper(scan, free_baselines(scan)));
    EXPECT_LT(largest_error(our_covariance(scan, {}), literal),
              finer ? kBystanderError : kCovarianceRounding);
  }
}

// Its 288 rows take more than one block, and so more than one rank.
TEST(MapCovariance, IsThatOfAPolarisedMapWhoseRowsAreSpread) {
  const ToyScan scan =
      ToyScan{.grid = {GridKind::cube, 3}, .polarised = true, .sigmas = Sigmas::by_segment, .length = 250}
          .draw();
  const Dense literal = of_white_noise(scan, literal_destriper(scan, free_baselines(scan)));
  ASSERT_GT(literal.rows(), BlockLayout().block_rows);
  EXPECT_LT(largest_error(our_covariance(scan, {}), literal), kCovarianceRounding);
}

TEST(MapCovariance, HoldsTheStripesThatBaselinesLeave) {
  const ToyScan scan = ToyScan{.sigmas = Sigmas::by_segment, .flagged = 0.1, .noise = {0.2, 1.5}}.draw();
  const Dense destriper = literal_destriper(scan, free_baselines(scan)), ours = our_covariance(scan, {});
  EXPECT_LT(largest_error(ours, of_all_noise(scan, destriper)), kCovarianceRounding);
  EXPECT_GT(largest_error(ours, of_white_noise(scan, destriper)), 0.1);
}

// The samples dwell in their pixels, so the noise is interpolated from a grid.
TEST(MapCovariance, HoldsTheStripesOfASlowPolarisedScan) {
  const ToyScan scan = ToyScan{.polarised = true,
                               .sigmas = Sigmas::by_segment,
                               .segments = 3,
                               .length = 400,
                               .flagged = 0.1,
                               .noise = {0.2, 1.5},
                               .dwell = 10}
                           .draw();
  const Dense literal = of_all_noise(scan, literal_destriper(scan, free_baselines(scan)));
  EXPECT_LT(largest_error(our_covariance(scan, {}), literal), kCovarianceRounding);
}

// What rings share is cut off after a few terms of their trends, which may change a variance by a percent.
TEST(MapCovariance, HoldsTheNoiseThatRingsShare) {
  const ToyScan scan = ToyScan{.flagged = 0.1, .noise = {0.2, 1.5}}.draw();
  const Dense literal = of_all_noise(scan, literal_destriper(scan, free_baselines(scan)), scan.segments);
  EXPECT_LT(largest_error(our_covariance(scan, {}, scan.segments), literal), 0.01);
}

// Without flags the fit of a ring is a filter, and with them it takes the conjugate gradient.
TEST(MapCovariance, IsThatOfGeneralisedLeastSquaresUnderTheOptimalMethod) {
  for (const double flagged : {0.0, 0.2}) {
    const ToyScan scan = ToyScan{
        .sigmas = Sigmas::by_segment,
        .baselines_per_segment = 1,
        .flagged = flagged,
        .noise = {0.2, 1.5}}.draw();
    const Dense literal = of_all_noise(scan, literal_destriper(scan, periodic_noise(scan, scan.length, -1)));
    EXPECT_LT(largest_error(our_covariance(scan, {.method = DestripeMethod::optimal}), literal),
              kCovarianceRounding);
  }
}

// The correlated noise is given the level zero, so that only the prior sees its spectrum and no trend is cut
// off.
TEST(MapCovariance, FollowsThePriorOfTheOffsets) {
  const ToyScan scan =
      ToyScan{.segments = 20, .baselines_per_segment = 1, .length = 8, .flagged = 0.1, .noise = {0.01, 1}}
          .draw();
  const double duration_s = scan.length, white_weight = scan.length / std::pow(scan.samples.front().sigma, 2);
  const SeriesPrior::Run whole_scan{
      0, 0, duration_s * scan.segments, scan.segments, white_weight, {{duration_s, scan.noise}}};
  const SeriesPrior prior(Comm(MPI_COMM_SELF), {&whole_scan, 1}, {});
  Dense precision = free_baselines(scan);
  for (int b = 0; b < scan.segments; ++b) {
    std::vector<double> unit(scan.segments, 0);
    unit[b] = 1;
    prior.apply(unit, {precision.col(b).data(), unit.size()});
  }
  const Dense ours = our_covariance(scan, {.prior = true}, scan.segments, {0.0});
  EXPECT_LT(largest_error(ours, of_white_noise(scan, literal_destriper(scan, precision))),
            kCovarianceRounding);
  EXPECT_GT(largest_error(ours, of_white_noise(scan, literal_destriper(scan, free_baselines(scan)))), 0.01);
}

}  // namespace
}  // namespace ringscan::test
