#include "solve/calibration/calibrator.hpp"

#include <Eigen/Cholesky>
#include <deque>

#include "solve/calibration/fit_failure.hpp"
#include "solve/calibration/toy_flight.hpp"

namespace ringscan::test {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kToyGains = ToyFlight::kDetectors * ToyFlight::kPeriods, kToyPickup = 16;
constexpr int kToySamples = ToyFlight::kSamples, kToyPixels = 12;
constexpr double kToyWhite = 1e-5;
// The rounds end once the next step is 3% of an error. The curvature that measures it is a sketch, so the way
// that is left may be a few times as long.
constexpr double kFitTolerance = 0.1;

// Streams with a sky, offsets, pickup and white noise, whose gains scatter about 1 by `gain_error`.
std::vector<double> draw_streams(const ToyFlight& flight, unsigned seed, double gain_error) {
  std::mt19937 random(seed);
  std::normal_distribution<double> normal;
  const auto draw = [&](int count, double rms) -> VectorXd {
    return VectorXd::NullaryExpr(count, [&] { return rms * normal(random); });
  };
  const VectorXd gains = draw(kToyGains, gain_error), pickup = draw(kToyPickup, 1e-4);
  const VectorXd sky = draw(kToyPixels, 1e-4), offsets = draw(flight.scan.baselines(), kToyWhite);
  std::vector<double> values;
  for (int i = 0; i < kToySamples; ++i) {
    const ToyScan::Sample& sample = flight.scan.samples[i];
    const double signal = sky[std::max(sample.pixel, 0)] + flight.solar[i] + flight.orbital[i];
    values.push_back((1 + gains[ToyFlight::gain_of(i)]) * signal + offsets[sample.baseline] +
                     kToyWhite * sample.sigma * normal(random));
    for (int k = 0; k < kToyPickup; ++k) values.back() += pickup[k] * flight.pickup_of(k, i);
  }
  return values;
}

// Fits the sky, the offsets, the gains and the pickup by Gauss and Newton's method, with dense matrices.
class LiteralCalibration {
 public:
  struct Solution {
    VectorXd gains, pickup;
    // This is the normal matrix of the gains' logarithms and the pickup, for the true white noise.
    MatrixXd precision;
    VectorXd map;
  };

  LiteralCalibration(ToyFlight& flight, const MapMakerOptions& options)
      : flight_(flight), weights_(kToySamples) {
    const ToyScan& scan = flight.scan;
    const bool optimal = options.method == DestripeMethod::optimal;
    pixels_ = scan.finer ? 4 * kToyPixels : kToyPixels;
    design_.setZero(kToySamples, pixels_ + (optimal ? kToySamples : scan.baselines()));
    VectorXd prior = VectorXd::Zero(design_.cols());
    for (int i = 0; i < kToySamples; ++i) {
      const ToyScan::Sample& sample = scan.samples[i];
      weights_[i] = sample.pixel < 0 ? 0 : std::pow(sample.sigma, -2);
      design_(i, std::max(sample.crossing_pixel, 0)) = 1;
      if (!optimal) design_(i, pixels_ + sample.baseline) = 1;
    }
    if (optimal) add_ring_harmonics(prior);
    const MatrixXd weighted = weights_.asDiagonal() * design_;
    MatrixXd normal = weighted.transpose() * design_;
    if (options.prior)
      normal.bottomRightCorner(scan.baselines(), scan.baselines()) += prior_of_baselines(options);
    // Only the sum of the sky's mean and the offsets' is fixed, so the latter is held at zero.
    VectorXd mean = VectorXd::Zero(design_.cols());
    for (int k = pixels_; k < design_.cols(); k += optimal ? ToyFlight::kLength : 1) mean[k] = 1;
    normal += MatrixXd(prior.asDiagonal()) + mean * mean.transpose();
    normal_.compute(normal);
  }

  Solution fit(const std::vector<double>& values) const {
    Solution found{VectorXd::Ones(kToyGains), VectorXd::Zero(kToyPickup), {}, {}};
    MatrixXd templates = MatrixXd::Zero(kToySamples, kToyGains + kToyPickup);
    templates.rightCols(kToyPickup) =
        MatrixXd::NullaryExpr(kToySamples, kToyPickup, [&](Eigen::Index i, Eigen::Index k) {
          return flight_.pickup_of(static_cast<int>(k), static_cast<int>(i));
        });
    for (int round = 0; round < 6; ++round) {
      VectorXd corrected = -templates.rightCols(kToyPickup) * found.pickup;
      for (int i = 0; i < kToySamples; ++i) {
        corrected[i] = (values[i] + corrected[i]) / found.gains[ToyFlight::gain_of(i)] - flight_.solar[i] -
                       flight_.orbital[i];
      }
      const VectorXd unknowns = solve(corrected), sky = design_.leftCols(pixels_) * unknowns.head(pixels_);
      for (int i = 0; i < kToySamples; ++i)
        templates(i, ToyFlight::gain_of(i)) = sky[i] + flight_.solar[i] + flight_.orbital[i];
      const MatrixXd left = weights_.asDiagonal() * (templates - design_ * solve(templates));
      const MatrixXd normal = left.transpose() * templates;
      const VectorXd step = normal.llt().solve(MatrixXd(left.transpose() * corrected));
      found.gains.array() *= step.head(kToyGains).array().exp();
      found.pickup += step.tail(kToyPickup);
      found.precision = normal / (kToyWhite * kToyWhite);
      found.map = map_of(corrected - design_ * unknowns + sky);
    }
    return found;
  }

 private:
  MatrixXd solve(const MatrixXd& streams) const {
    return normal_.solve(MatrixXd(design_.transpose() * MatrixXd(weights_.asDiagonal() * streams)));
  }

  // The map of destriped streams, with the solar dipole.
  VectorXd map_of(const VectorXd& destriped) const {
    VectorXd sums = VectorXd::Zero(kToyPixels), weights = sums;
    for (int i = 0; i < kToySamples; ++i) {
      const int pixel = std::max(flight_.scan.samples[i].pixel, 0);
      sums[pixel] += weights_[i] * (destriped[i] + flight_.solar[i]);
      weights[pixel] += weights_[i];
    }
    return sums.cwiseQuotient(weights);
  }

  // The optimal method fits each ring's Fourier series, in which the noise has a variance of its power.
  void add_ring_harmonics(VectorXd& prior) {
    constexpr int kLength = ToyFlight::kLength;
    for (int i = 0; i < kToySamples; ++i) {
      const int first = pixels_ + i / kLength * kLength;
      design_(i, first) = 1;
      for (int n = 1; 2 * n < kLength; ++n) {
        design_(i, first + 2 * n - 1) = std::cos(2 * kPi * n * i / kLength);
        design_(i, first + 2 * n) = std::sin(2 * kPi * n * i / kLength);
        prior[first + 2 * n - 1] = prior[first + 2 * n] =
            kLength / 2.0 / std::pow(flight_.scan.samples[i].sigma, 2) /
            flight_.scan.noise.correlated_power(1.0 * n / kLength);
      }
    }
  }

  // The prior of the baselines has tests of its own, so it is read off a map-maker that knows nothing of
  // gains. Streams that are 1 in one baseline have the offsets (C + prior)^-1 C, where C is the matrix
  // without a prior.
  MatrixXd prior_of_baselines(MapMakerOptions options) const {
    const int count = flight_.scan.baselines();
    options.solver.tolerance = 1e-13;
    ToyFlight::Source placements(flight_, {});
    MapMaker map_maker(world(), placements, options);
    MatrixXd offsets(count, count);
    for (int b = 0; b < count; ++b) {
      const VectorXd column = design_.col(pixels_ + b);
      ToyFlight::Source source(flight_, {column.begin(), column.end()});
      Destriping work;
      map_maker.bin(source, 1, work);
      map_maker.destripe({&work, 1});
      offsets.col(b) = VectorXd::Map(world().concatenate<double>(work.baselines).data(), count);
    }
    const MatrixXd all = design_.transpose() * MatrixXd(weights_.asDiagonal() * design_);
    const MatrixXd coupling = all.topRightCorner(pixels_, count);
    const MatrixXd plain = all.bottomRightCorner(count, count) -
                           coupling.transpose() * all.topLeftCorner(pixels_, pixels_).llt().solve(coupling);
    // Neither matrix sees the offsets' mean, so each is given a 1 there before it is inverted.
    const MatrixXd mean = MatrixXd::Constant(count, count, 1.0 / count);
    const MatrixXd centring = MatrixXd::Identity(count, count) - mean;
    const MatrixXd inverse =
        centring * (plain + mean).llt().solve(MatrixXd(offsets.transpose() * centring)) + mean;
    return inverse.llt().solve(centring) - plain;
  }

  ToyFlight& flight_;
  int pixels_;
  VectorXd weights_;
  // The columns are the pixels of the crossings, and then the offsets or the harmonics.
  MatrixXd design_;
  Eigen::LLT<MatrixXd> normal_;
};

// A calibrator with its map-maker, and the streams of some realisations.
struct ToyCalibration {
  ToyCalibration(ToyFlight& flight, const MapMakerOptions& mapping,
                 const std::vector<std::vector<double>>& realisations,
                 const CalibrationOptions& options = ToyFlight::options())
      : passes(realisations.size(), 0), reweigh([this, mapping](SampleSource& weighed) {
          map_maker.emplace(world(), weighed, mapping);
          ++builds;
        }) {
    for (const std::vector<double>& values : realisations) {
      replays.emplace_back([this, k = sources.size()]() -> SampleSource& {
        ++passes[k];
        return sources[k];
      });
      sources.emplace_back(flight, values);
    }
    reweigh(sources.front());
    calibrator.emplace(*map_maker, mapping, options, flight);
  }

  std::vector<PendingFit> fit_all(const Reweigh& changes_weights = {}) {
    std::vector<PendingFit> fits;
    fits.reserve(replays.size());
    for (const Replay& replay : replays)
      fits.push_back(calibrator->begin(replay, {kToyWhite, true, changes_weights}));
    calibrator->fit_together(fits);
    return fits;
  }

  std::deque<ToyFlight::Source> sources;
  std::vector<Replay> replays;
  std::vector<int> passes;
  int builds = 0;
  Reweigh reweigh;
  std::optional<MapMaker> map_maker;
  std::optional<Calibrator> calibrator;
};

void expect_solution(const Calibration& found, const Destriping& work,
                     const LiteralCalibration::Solution& exact) {
  ASSERT_EQ(std::ssize(found.gains), kToyGains);
  ASSERT_EQ(std::ssize(found.pickup), kToyPickup);
  VectorXd miss(kToyGains + kToyPickup);
  miss << VectorXd::Map(found.gains.data(), kToyGains).cwiseQuotient(exact.gains).array().log(),
      VectorXd::Map(found.pickup.data(), kToyPickup) - exact.pickup;
  EXPECT_LT(std::sqrt(miss.dot(exact.precision * miss)), kFitTolerance);
  // A pixel has about 30 samples, with a noise of 1.5 times the white level. The map's mean is free.
  const VectorXd map_miss =
      VectorXd::Map(world().concatenate<double>(work.destriped.values).data(), kToyPixels) - exact.map;
  EXPECT_LT((map_miss.array() - map_miss.mean()).matrix().norm() / std::sqrt(kToyPixels),
            kFitTolerance * 1.5 * kToyWhite / std::sqrt(30));
}

struct ToyMapping {
  const char* name;
  MapMakerOptions options{};
  bool finer_crossings = false;
};

class CalibratorWith : public testing::TestWithParam<ToyMapping> {};

TEST_P(CalibratorWith, FindsTheLeastSquaresSolutionInEveryLayoutAloneAndInABatch) {
  ToyFlight flight(GetParam().finer_crossings);
  MapMakerOptions mapping = GetParam().options;
  const LiteralCalibration literal(flight, mapping);
  std::vector<std::vector<double>> realisations;
  std::vector<LiteralCalibration::Solution> exact;
  // Eight go into lanes in every layout. The larger errors take more rounds, so the batch narrows on its way.
  for (const double gain_error : {0.03, 0.0, 0.1, 0.01, 0.03, 0.003, 0.05, 0.02}) {
    realisations.push_back(draw_streams(flight, realisations.size(), gain_error));
    exact.push_back(literal.fit(realisations.back()));
  }
  for (const CrossingLayout layout :
       {CrossingLayout::pixels, CrossingLayout::samples, CrossingLayout::streamed}) {
    SCOPED_TRACE(name_of(layout));
    mapping.solver.layout = layout;
    ToyCalibration toy(flight, mapping, realisations);
    Destriping work;
    std::vector<PendingFit> fits = toy.fit_all();
    for (std::size_t k = 0; k < fits.size(); ++k) {
      expect_solution(toy.calibrator->finish(std::move(fits[k]), work), work, exact[k]);
      // The scan is too small for the streamed layout to keep cells, so that alone
      // reads the streams more than once.
      EXPECT_EQ(toy.passes[k] > 1, layout == CrossingLayout::streamed);
    }
    expect_solution(toy.calibrator->fit(toy.replays.front(), kToyWhite, work), work, exact.front());
  }
}

INSTANTIATE_TEST_SUITE_P(Each, CalibratorWith,
                         testing::Values(ToyMapping{"baselines"}, ToyMapping{"prior", {.prior = true}},
                                         ToyMapping{"optimal", {.method = DestripeMethod::optimal}},
                                         ToyMapping{"direct", {.solver = {.method = SolverMethod::direct}}},
                                         ToyMapping{"finer_crossings", {}, true}),
                         [](const auto& each) { return each.param.name; });

TEST(Calibrator, TheErrorsAreThoseOfTheDenseInverse) {
  ToyFlight flight(false, 0);
  const std::vector<double> values = draw_streams(flight, 1, 0.001);
  const LiteralCalibration::Solution exact = LiteralCalibration(flight, {}).fit(values);
  const MatrixXd covariance = exact.precision.llt().solve(
      MatrixXd(MatrixXd::Identity(exact.precision.rows(), exact.precision.rows())));
  ToyCalibration toy(flight, {}, {values});
  Destriping work;
  const Calibration found = toy.calibrator->fit(toy.replays.front(), kToyWhite, work);
  // The sketch frees the offsets of each period and template only together. It misses what 30 other offsets,
  // among 350 samples, add to a variance, and half of that in an error.
  const double tolerance = 30.0 / 350 / 2;
  for (int k = 0; k < kToyGains; ++k)
    EXPECT_NEAR(found.gain_errors[k] / std::sqrt(covariance(k, k)), 1, tolerance);
  EXPECT_EQ(found.scale, GainScale::fitted);
  EXPECT_NEAR(found.scale_error * kToyGains / std::sqrt(covariance.topLeftCorner(kToyGains, kToyGains).sum()),
              1, tolerance);
}

// The second and the last member need weights of their own, and the third has lost its dipole's sign.
TEST(Calibrator, AMemberDoesNotDependOnCompanionsThatFailOrChangeTheWeights) {
  ToyFlight flight;
  std::vector<std::vector<double>> realisations;
  for (const double gain_error : {0.0, 0.1, 0.0, 0.0, 0.05})
    realisations.push_back(draw_streams(flight, realisations.size(), gain_error));
  for (double& value : realisations[2]) value = -value;
  // The second map-maker goes on placing its samples through the source that gave it its weights.
  for (const MapMakerOptions& mapping :
       {MapMakerOptions{},
        {.method = DestripeMethod::optimal, .solver = {.layout = CrossingLayout::streamed}}}) {
    ToyCalibration batch(flight, mapping, realisations);
    std::vector<PendingFit> fits = batch.fit_all(batch.reweigh);
    EXPECT_EQ(batch.builds, 1);
    for (std::size_t k = 0; k < fits.size(); ++k) {
      Destriping work, lone_work;
      if (k == 2) {
        EXPECT_THROW(batch.calibrator->finish(std::move(fits[k]), work), FitFailure);
        continue;
      }
      ToyCalibration lone(flight, mapping, {realisations[k]});
      const Calibration alone =
          lone.calibrator->fit(lone.replays.front(), kToyWhite, lone_work, true, lone.reweigh);
      const Calibration together = batch.calibrator->finish(std::move(fits[k]), work);
      Destriping after;
      batch.map_maker->bin(batch.calibrator->correcting(batch.sources[k]), 1, after);
      batch.map_maker->destripe({&after, 1});
      expect_near(after.baselines, work.baselines, 1e-9);
      EXPECT_EQ(lone.builds > 1, k == 1 || k == 4);
      EXPECT_EQ(together.rounds, alone.rounds);
      // The two take the same steps, and differ only by the solver's tolerance of 1e-8.
      expect_near(together.gains, alone.gains, 1e-7);
      expect_near(together.gain_errors, alone.gain_errors, 1e-7);
      expect_near(work.destriped.values, lone_work.destriped.values, 1e-9);
      expect_near(batch.map_maker->tables().sensitivity().values,
                  lone.map_maker->tables().sensitivity().values, 1e-7);
    }
  }
}

TEST(Calibrator, WithoutGainsLaterFitsShareTheFirstOnesCurvature) {
  ToyFlight flight;
  CalibrationOptions options = ToyFlight::options();
  options.period_s = 0;
  const std::vector realisations{draw_streams(flight, 1, 0), draw_streams(flight, 2, 0)};
  ToyCalibration both(flight, {}, realisations, options), second(flight, {}, {realisations[1]}, options);
  Destriping work;
  both.calibrator->fit(both.replays[0], kToyWhite, work);
  expect_near(both.calibrator->fit(both.replays[1], kToyWhite, work).pickup,
              second.calibrator->fit(second.replays[0], kToyWhite, work).pickup, 1e-12);
}

TEST(Calibrator, TheMemoryOfTheStreamedLayoutDoesNotGrowWithTheSamples) {
  const auto bytes = [](CrossingLayout layout, double samples, double amplitudes) {
    const TableLoad table{.stokes = 3, .samples = samples, .slots = 2e5, .pixels = 2e5, .cells = 1e7};
    MappingLoad load{table, table};
    load.layout = layout;
    load.segments = samples / 1e4;
    load.batch = 4;
    load.amplitudes = amplitudes;
    return Calibrator::bytes(ToyFlight::options(), load, 4, 10);
  };
  for (const double amplitudes : {0.0, 1e5})
    EXPECT_NEAR(bytes(CrossingLayout::streamed, 2e9, amplitudes),
                bytes(CrossingLayout::streamed, 1e9, amplitudes), 1);
  // Cells need no sample in any layout.
  EXPECT_EQ(bytes(CrossingLayout::samples, 1e9, 0), bytes(CrossingLayout::streamed, 1e9, 0));
  // The optimal method keeps four streams in double precision, and the dipole that they share in single.
  EXPECT_NEAR(bytes(CrossingLayout::samples, 1e9, 1e5) - bytes(CrossingLayout::streamed, 1e9, 1e5), 36e9,
              1e8);
}

}  // namespace
}  // namespace ringscan::test
