#include <gtest/gtest.h>

#include <numeric>

#include "base/units.hpp"
#include "solve/toy_scan.hpp"

namespace ringscan::test {
namespace {

using Sigmas = ToyScan::Sigmas;
constexpr std::array kMethods{SolverMethod::assembled, SolverMethod::matrix_free, SolverMethod::direct};

// The paper's eqs. 17 to 22, pair by pair.
std::vector<double> literal_paper_baselines(const ToyScan& scan, double& pairs) {
  Matrix c(scan.baselines(), std::vector<double>(scan.baselines(), 1));
  std::vector<double> b(scan.baselines(), 0);
  for (std::size_t l = 0; l < scan.samples.size(); ++l) {
    for (std::size_t m = 0; m < l; ++m) {
      const ToyScan::Sample &one = scan.samples[l], &two = scan.samples[m];
      const int i = one.baseline, j = two.baseline;
      if (one.pixel < 0 || one.crossing_pixel != two.crossing_pixel || i == j) continue;
      const double chi = 1 / (one.sigma * one.sigma + two.sigma * two.sigma);
      const double tau = (one.value - two.value) * chi;
      c[i][i] += chi;
      c[i][j] -= chi;
      c[j][i] -= chi;
      c[j][j] += chi;
      b[i] += tau;
      b[j] -= tau;
      ++pairs;
    }
  }
  return eliminate(c, b);
}

// Least squares for the baselines and the pixels together, with sum A = 0. Baselines come first.
std::vector<double> joint_fit(const ToyScan& scan, const Matrix& prior = {}) {
  const int stokes = scan.polarised ? 3 : 1;
  const int first_pixel = scan.baselines();
  const auto size = first_pixel + stokes * scan.grid.pixel_count() * (scan.finer ? 4 : 1);
  Matrix normal(size, std::vector<double>(size, 0));
  std::vector<double> rhs(size, 0);
  for (const ToyScan::Sample& sample : scan.samples) {
    if (sample.pixel < 0) continue;
    const int pixel = first_pixel + stokes * sample.crossing_pixel;
    std::vector<std::pair<int, double>> row{
        {sample.baseline, 1}, {pixel, 1}, {pixel + 1, sample.q}, {pixel + 2, sample.u}};
    row.resize(1 + stokes);
    for (const auto& [i, a] : row) {
      rhs[i] += a * sample.value / (sample.sigma * sample.sigma);
      for (const auto& [j, b] : row) normal[i][j] += a * b / (sample.sigma * sample.sigma);
    }
  }
  for (int i = 0; i < size; ++i) {
    if (normal[i][i] == 0 && i >= first_pixel) normal[i][i] = 1;
    for (int j = 0; j < first_pixel && i < first_pixel; ++j)
      normal[i][j] += 1 + (prior.empty() ? 0 : prior[i][j]);
  }
  return eliminate(normal, rhs);
}

TEST(MapMaker, PairsEqualTheLiteralPaper) {
  for (const Sigmas sigmas : {Sigmas::equal, Sigmas::by_segment, Sigmas::by_sample}) {
    for (const bool finer : {false, true}) {
      const ToyScan scan = ToyScan{.finer = finer, .sigmas = sigmas, .flagged = finer ? 0 : 0.1}.draw();
      double pairs = 0;
      const std::vector<double> expected = literal_paper_baselines(scan, pairs);
      for (const SolverMethod method : kMethods) {
        for (const auto layout :
             {CrossingLayout::pixels, CrossingLayout::samples, CrossingLayout::streamed}) {
          const auto result = scan.destripe(
              {.weights = CrossingWeights::pairs, .solver = {.method = method, .layout = layout}});
          expect_near(result.baselines, expected);
          EXPECT_EQ(result.pairs, pairs);
        }
      }
    }
  }
}

TEST(MapMaker, MaximumLikelihoodEqualsAJointFit) {
  for (const ToyScan& scan : {ToyScan{}.draw(), ToyScan{.finer = true, .sigmas = Sigmas::by_segment}.draw(),
                              ToyScan{.polarised = true, .sigmas = Sigmas::by_sample, .flagged = 0.1}.draw(),
                              ToyScan{.segments = 2}.draw()}) {
    const std::vector<double> expected = joint_fit(scan);
    for (const SolverMethod method : kMethods) {
      const auto result = scan.destripe({.solver = {.method = method}});
      expect_near(result.baselines, std::span(expected).first(scan.baselines()));
      if (!scan.finer) expect_near(result.map, std::span(expected).subspan(scan.baselines()));
    }
  }
}

TEST(MapMaker, PassagesOfSlowScansAndSharedBeamsEqualAJointFit) {
  for (const int twins : {1, 2, 7}) {
    for (const int dwell : {1, 11, 300}) {
      const ToyScan slow{
          .sigmas = Sigmas::by_segment, .segments = 21, .length = 40 * dwell, .dwell = dwell, .twins = twins};
      std::vector<ToyScan> scans(4, slow);
      scans[1].polarised = scans[2].polarised = true;
      scans[2].flagged = 0.001;
      scans[3].finer = true;
      for (ToyScan& scan : scans) {
        const std::vector<double> expected = joint_fit(scan.draw());
        for (const CrossingLayout layout : {CrossingLayout::samples, CrossingLayout::streamed}) {
          // These layouts cut the Stokes weights to 23 bits.
          const double tolerance = scan.polarised ? 1e-6 : 1e-9;
          const auto result = scan.destripe({.solver = {.layout = layout}});
          expect_near(result.baselines, std::span(expected).first(scan.baselines()), tolerance);
          if (!scan.finer) expect_near(result.map, std::span(expected).subspan(scan.baselines()), tolerance);
        }
      }
    }
  }
}

TEST(MapMaker, FeedsThatShareAPassKeepApartAndOneRankCanHurryAll) {
  const ToyScan scan =
      ToyScan{.finer = true, .polarised = true, .length = 200, .flagged = 0.004, .dwell = 9}.draw();
  ToyScan other = scan;
  for (ToyScan::Sample& sample : other.samples) sample.value = std::sin(5 * sample.value);
  ToyScan::Source first(scan), second(other);
  const MapMakerOptions options{.solver = {.tolerance = 1e-13, .layout = CrossingLayout::streamed}};
  MapMaker map_maker(world(), first, options);
  for (const bool hurried : {true, false}) {
    std::array<Destriping, 3> work;
    const std::size_t count =
        map_maker.bin(std::array{StreamToBin{first, 1, work[0]}, StreamToBin{second, 2, work[1]},
                                 StreamToBin{second, 1, work[2], true}},
                      [&] { return hurried && world().rank() == world().size() - 1; });
    ASSERT_EQ(count, hurried ? 1U : 3U);
    map_maker.destripe(std::span(work).first(hurried ? 1 : 2));
    expect_near(world().concatenate<double>(work[0].destriped.values), scan.destripe(options).map);
    if (hurried) continue;
    expect_near(world().concatenate<double>(work[1].destriped.values), other.destripe(options).map);
    expect_near(work[2].total.values, work[1].total.values);
  }
}

TEST(MapMaker, EachOfABatchEqualsItsOwnJointFit) {
  for (const ToyScan& scan :
       {ToyScan{}.draw(), ToyScan{.finer = true, .sigmas = Sigmas::by_segment}.draw(),
        ToyScan{.polarised = true, .sigmas = Sigmas::by_sample, .flagged = 0.1}.draw()}) {
    ToyScan::Source source(scan);
    MapMaker map_maker(world(), source, {.solver = {.method = SolverMethod::direct}});
    // A full pass, then one for a single stream or with lanes to spare.
    for (const int count : {9, 11}) {
      std::vector<ToyScan> scans(count, scan);
      std::vector<Destriping> batch(count);
      for (int k = 0; k < count; ++k) {
        for (ToyScan::Sample& sample : scans[k].samples) sample.value = std::sin((k + 1) * sample.value);
        scans[k].bin(map_maker, 1, batch[k]);
      }
      map_maker.destripe(batch);
      for (int k = 0; k < count; ++k) {
        const std::vector<double> fit = joint_fit(scans[k]);
        const std::span expected(fit);
        expect_near(world().concatenate<double>(batch[k].equations.solution),
                    expected.first(scan.baselines()));
        if (scan.finer) continue;
        expect_near(world().concatenate<double>(batch[k].destriped.values),
                    expected.subspan(scan.baselines()));
      }
    }
  }
}

TEST(MapMaker, AveragesAreLiteralWhateverWasBinnedBefore) {
  const ToyScan scan = ToyScan{.grid = {GridKind::healpix, 16}, .length = 1001, .flagged = 0.1}.draw();
  std::vector<std::array<double, 3>> sums(scan.grid.pixel_count());
  for (const ToyScan::Sample& sample : scan.samples) {
    for (int power = 0; power < 3 && sample.pixel >= 0; ++power)
      sums[sample.pixel][power] += std::pow(sample.value, power);
  }
  ToyScan::Source source(scan);
  MapMaker map_maker(world(), source, {});
  Destriping work;
  for (const int streams : {1, 2, 2, 1, 2}) {
    scan.bin(map_maker, streams, work);
    map_maker.destripe({&work, 1});
    for (int power = 1; power <= streams; ++power) {
      const auto map = world().concatenate<double>((power == 1 ? work.total : work.white).values);
      for (std::size_t p = 0; p < sums.size(); ++p) {
        EXPECT_TRUE(sums[p][0] == 0 ? std::isnan(map[p])
                                    : std::abs(map[p] - sums[p][power] / sums[p][0]) < 1e-14)
            << p;
      }
    }
  }
}

TEST(MapMaker, OptimalEqualsDenseGeneralisedLeastSquares) {
  for (const bool closed : {true, false}) {
    constexpr int kLength = 16;
    const ToyScan scan = ToyScan{
        .sigmas = Sigmas::by_segment,
        .baselines_per_segment = kLength,
        .length = kLength,
        .flagged = 0.1,
        .closed = closed,
        .noise = {0.3, 1.5}}.draw();
    Matrix prior(scan.baselines(), std::vector<double>(scan.baselines(), 0));
    for (int i = 0; i < scan.baselines(); ++i) {
      for (int j = i / kLength * kLength; j < (i / kLength + 1) * kLength; ++j) {
        for (int k = 1; k < kLength; ++k) {
          const double frequency = closed ? std::min(k, kLength - k) / double{kLength} : k / (2.0 * kLength);
          const auto wave = [&](int s) { return std::cos(2 * kPi * frequency * (s % kLength + 0.5)); };
          const double basis = closed ? std::cos(2 * kPi * frequency * (i - j)) : 2 * wave(i) * wave(j);
          prior[i][j] +=
              basis / kLength * std::pow(frequency / 0.3, 1.5) / std::pow(scan.samples[i].sigma, 2);
        }
      }
    }
    const std::vector<double> expected = joint_fit(scan, prior);
    expect_near(scan.destripe({.method = DestripeMethod::optimal}).map,
                std::span(expected).subspan(scan.baselines()));
  }
}

TEST(MapMaker, SkyPlusOffsetsComesBackInEachUnconnectedGroup) {
  ToyScan scan = ToyScan{.segments = 5, .baselines_per_segment = 1}.draw();
  // Segments 0 and 1 see pixels 0 to 4, segments 2 and 3 see 5 to 9, and the last one sees 10 and 11.
  const std::vector<double> offsets{3, -3, 0.5, -0.5, 0};
  for (ToyScan::Sample& sample : scan.samples) {
    sample.pixel = sample.baseline / 2 * 5 + sample.pixel % (sample.baseline == 4 ? 2 : 5);
    sample.value = sample.pixel + offsets[sample.baseline];
  }
  std::vector<double> sky(12);
  std::iota(sky.begin(), sky.end(), 0);
  for (const SolverMethod method : kMethods) {
    for (const CrossingWeights weights : {CrossingWeights::ml, CrossingWeights::pairs}) {
      const auto result = scan.destripe({.weights = weights, .solver = {.method = method}});
      expect_near(result.baselines, offsets, 1e-12);
      expect_near(result.map, sky, 1e-12);
      EXPECT_EQ(result.groups, 2);
    }
  }
}

TEST(MapMaker, APriorJoinsGroupsOnlyWithinOneFile) {
  struct InFiles final : SourceFilter {
    InFiles(SampleSource& source, int64_t per_file) : SourceFilter(source), cut(source.timeline()) {
      int64_t number = world().slabs_from_sizes(std::ssize(cut.segments))[world().rank()].begin;
      for (Segment& segment : cut.segments) {
        segment.detector = 0;
        segment.start_s = 1000 * static_cast<double>(number);
        segment.series = static_cast<int32_t>(number++ / per_file);
      }
    }
    const Timeline& timeline() const override { return cut; }
    Timeline cut;
  };
  ToyScan scan = ToyScan{.segments = 6, .baselines_per_segment = 1}.draw();
  for (ToyScan::Sample& sample : scan.samples) sample.pixel = sample.baseline / 2 * 4 + sample.pixel % 4;
  for (const auto& [per_file, groups] : {std::pair{2, 3}, {3, 1}, {4, 2}}) {
    for (const CrossingLayout layout : {CrossingLayout::pixels, CrossingLayout::samples}) {
      ToyScan::Source whole(scan);
      InFiles source(whole, per_file);
      EXPECT_EQ(MapMaker(world(), source, {.solver = {.layout = layout}, .prior = true}).unconnected_groups(),
                groups);
    }
  }
}

// On three ranks each has one patch of the sky, and the first and the last meet in pixel 0 unless it is
// masked.
TEST(MapMaker, GroupsJoinAcrossRanksOnlyThroughPixelsThatTakePart) {
  ToyScan scan = ToyScan{.segments = 6, .baselines_per_segment = 1}.draw();
  for (ToyScan::Sample& sample : scan.samples) {
    sample.pixel = sample.baseline / 2 * 4 + sample.pixel % 4;
    if (sample.pixel == 8) sample.pixel = 0;
  }
  for (const auto& [kept, groups] : {std::pair{0b1111'1111'1111U, 2}, std::pair{0b1111'1111'1110U, 3}}) {
    const CrossingMask mask{scan.grid, {kept}};
    const auto result = scan.destripe({.solver = {.layout = CrossingLayout::streamed}, .mask = mask});
    EXPECT_EQ(result.groups, groups);
    expect_near(result.baselines, scan.destripe({.mask = mask}).baselines);
  }
}

TEST(MapMaker, MaskedPixelsStayInTheMapButNotInTheFit) {
  const ToyScan scan = ToyScan{}.draw();
  ToyScan without = scan;
  for (ToyScan::Sample& sample : without.samples) {
    if (sample.pixel % 4 == 0) sample.pixel = -1;
  }
  const CrossingMask mask{scan.grid, {0b1110'1110'1110}};
  for (const CrossingWeights weights : {CrossingWeights::ml, CrossingWeights::pairs}) {
    const auto result =
        scan.destripe({.weights = weights, .solver = {.method = SolverMethod::assembled}, .mask = mask});
    expect_near(result.baselines, without.destripe({.weights = weights}).baselines);
    EXPECT_TRUE(std::isfinite(result.map[4]));
  }
}

TEST(MapMaker, DirectThroughAScratchFileEqualsCg) {
  const ToyScan scan = ToyScan{.grid = {GridKind::healpix, 4}, .segments = 50}.draw();
  const ScratchFolder folder(world());
  SolverOptions direct{
      .method = SolverMethod::direct, .scratch_dir = folder / "", .direct_memory_bytes = 40000};
  expect_near(scan.destripe({.solver = direct}).baselines, scan.destripe({}).baselines);
  direct.scratch_dir = folder / "absent";
  EXPECT_THROW(scan.destripe({.solver = direct}), CollectiveError);
}

TEST(MapMaker, IllConditionedPixelsAreLeftOut) {
  ToyScan scan = ToyScan{.polarised = true}.draw();
  for (ToyScan::Sample& sample : scan.samples) {
    if (sample.pixel == 5) sample.q = sample.u = 0.7F;
  }
  ToyScan::Source source(scan);
  const MapMaker map_maker(world(), source, {});
  EXPECT_EQ(map_maker.tables().covariance().ill_conditioned, 1);
  const auto result = scan.destripe({});
  for (int p = 0; p < 12; ++p) EXPECT_EQ(std::isnan(result.map[3 * p + 1]), p == 5);
}

TEST(MapMaker, NotConvergingIsAFailure) {
  EXPECT_THROW(ToyScan{}.draw().destripe({.solver = {.max_iterations = 1}}), CollectiveError);
}

}  // namespace
}  // namespace ringscan::test
