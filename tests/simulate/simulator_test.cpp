// Margins, coupled detectors, flags and geometry, through small effects whose answers are known.
#include "simulate/simulator.hpp"

#include <gtest/gtest.h>

#include "support/files.hpp"
#include "support/plain_pointing.hpp"

namespace ringscan {
namespace {

/// The samples of the whole mission, indexed by detector and by the sample's number.
using Streams = std::vector<std::vector<float>>;
using Apply = std::function<void(const SampleBlock&)>;

Mission mission_of_three_detectors() {
  Mission mission;
  mission.has_sky = false;
  mission.grids = {{GridKind::healpix, 4, Frame::galactic}, {GridKind::healpix, 4, Frame::galactic}, true};
  mission.scan.law = SpinLaw::precession;
  mission.detectors = {{.name = "a1", .beam = {2.8, 45, 600, 10}, .noise = {}, .frequency_ghz = 30},
                       {.name = "b1", .id = 1, .beam = {4, 200, 600, 55}, .noise = {}, .frequency_ghz = 30},
                       {.name = "a2", .id = 2, .beam = {1, 90, 600, 100}, .noise = {}, .frequency_ghz = 30}};
  return mission;
}

// A sample takes a second.
Mission mission_of_rings(int rings) {
  Mission mission = mission_of_three_detectors();
  mission.scan.rings = rings;
  mission.scan.step_arcmin = 3000;
  mission.scan.samples_per_ring = 60;
  return mission;
}

// A sample takes a second, and a piece has 20 of them.
Mission continuous_mission(int samples) {
  Mission mission = mission_of_three_detectors();
  mission.scan.mode = ScanMode::continuous;
  mission.scan.sample_rate_hz = 1;
  mission.scan.duration_days = samples / kDaySeconds;
  mission.scan.precession_period_s = 500;
  mission.scan.plate_rpm = 2;
  mission.scan.plate_phase_deg = 30;
  mission.scan = mission.scan.cut(10, 20);
  return mission;
}

// The short missions leave the last of three ranks without samples, and the last pieces are short.
std::vector<Mission> missions() {
  return {mission_of_rings(7), mission_of_rings(2), continuous_mission(233), continuous_mission(31)};
}

class FunctionEffect final : public Effect {
 public:
  explicit FunctionEffect(Apply apply) : apply_(std::move(apply)) {}
  void apply(const SampleBlock& block) override { apply_(block); }

 private:
  Apply apply_;
};

EffectDeclaration declared(const std::string& name, const Apply& apply) {
  return {.kind = EffectKind::response,
          .lines = {{name, [](const Mission&) { return Presence::drawn; }}},
          .make = [apply](const EffectSetup&) { return std::make_unique<FunctionEffect>(apply); }};
}

// These whole numbers, and the sums that the tests make of them, are exact in a float.
float numbered(int64_t realisation, int detector, int64_t sample) {
  return static_cast<float>(5000 * realisation + 1000 * detector + sample);
}

EffectDeclaration numbering() {
  return declared("numbering", [](const SampleBlock& block) {
    for (const DetectorSamples& samples : block.detectors) {
      for (int64_t i = 0; i < samples.size(); ++i)
        samples.total[i] +=
            numbered(block.realisation, samples.segment().detector, samples.first_sample() + i);
    }
  });
}

// A sample becomes the one `lag` before it, less twice the one `lag` after it.
EffectDeclaration echo(int lag) {
  EffectDeclaration effect = declared("echo" + std::to_string(lag), [lag](const SampleBlock& block) {
    ASSERT_EQ(block.margin, lag);
    for (const DetectorSamples& samples : block.detectors) {
      ASSERT_EQ(std::ssize(samples.input), samples.size() + 2 * lag);
      for (int64_t i = 0; i < samples.size(); ++i)
        samples.total[i] = samples.input[i] - 2 * samples.input[i + 2 * lag];
    }
  });
  effect.margin_s = [lag](const Mission&) { return lag - 0.5; };
  return effect;
}

// Each detector gains three times what the others of its wafer had `lag` samples before. A wafer's detectors
// have the same first letter.
EffectDeclaration crosstalk(int lag) {
  EffectDeclaration effect = declared("crosstalk", [](const SampleBlock& block) {
    for (const DetectorSamples& samples : block.detectors) {
      for (const DetectorSamples& other : block.detectors) {
        for (int64_t i = 0; i < samples.size() && &other != &samples; ++i)
          samples.total[i] += 3 * other.input[i];
      }
    }
  });
  if (lag > 0) effect.margin_s = [lag](const Mission&) { return lag; };
  effect.coupled_group = [](const Mission&, const Detector& detector) { return detector.name.substr(0, 1); };
  return effect;
}

Streams numbered_streams(const Mission& mission, int64_t realisation) {
  Streams streams(3);
  for (int d = 0; d < 3; ++d) {
    for (int64_t n = 0; n < mission.scan.sample_count(); ++n)
      streams[d].push_back(numbered(realisation, d, n));
  }
  return streams;
}

// Returns the sample `step` after sample n: round its ring, or along a continuous scan that holds its ends.
float later(const Mission& mission, const std::vector<float>& stream, int64_t n, int64_t step) {
  if (mission.scan.continuous()) return stream[std::clamp<int64_t>(n + step, 0, std::ssize(stream) - 1)];
  return stream[n / 60 * 60 + (n + step + 600) % 60];
}

Streams echoed(const Mission& mission, const Streams& before, int lag) {
  Streams after = before;
  for (int d = 0; d < 3; ++d) {
    for (int64_t n = 0; n < std::ssize(before[d]); ++n)
      after[d][n] = later(mission, before[d], n, -lag) - 2 * later(mission, before[d], n, lag);
  }
  return after;
}

Streams mixed(const Mission& mission, const Streams& before, int lag) {
  Streams after = before;
  for (int64_t n = 0; n < std::ssize(before[0]); ++n) {
    after[0][n] += 3 * later(mission, before[2], n, -lag);
    after[2][n] += 3 * later(mission, before[0], n, -lag);
  }
  return after;
}

SegmentValues<float> values_of(Simulator& simulator, std::size_t segment) {
  return std::get<SegmentValues<float>>(simulator.values(segment));
}

// Compares this rank's T with its part of `expected`, in two realisations, forth and then back.
void expect_streams(const Mission& mission, const std::function<Streams(const Streams& numbered)>& expected) {
  Observation observation(test::world(), mission, {});
  Simulator simulator(test::world(), mission, observation);
  const std::size_t count = observation.timeline().segments.size();
  EXPECT_EQ(test::world().sum(observation.timeline().sample_count()), 3 * mission.scan.sample_count());
  for (const int64_t realisation : {0, 3}) {
    const Streams whole = expected(numbered_streams(mission, realisation));
    simulator.start(realisation);
    for (std::size_t step = 0; step < 2 * count; ++step) {
      const std::size_t k = step < count ? step : 2 * count - 1 - step;
      const Segment& segment = observation.timeline().segments[k];
      const std::span total = values_of(simulator, k).first;
      const float* first = &whole[segment.detector][segment.index * mission.scan.samples_per_ring];
      EXPECT_EQ(std::vector(total.begin(), total.end()),
                std::vector(first, first + observation.timeline().samples_of(k).size()))
          << "detector " << segment.detector << " in block " << segment.index;
    }
  }
}

TEST(Effects, AMarginGoesRoundARingAndAcrossPiecesAndRanks) {
  for (Mission& mission : missions()) {
    for (const int lag : {1, 20, 27, 75}) {
      mission.systematics.added = {numbering(), echo(lag)};
      expect_streams(mission, [&](const Streams& plain) { return echoed(mission, plain, lag); });
    }
  }
}

TEST(Effects, CoupledDetectorsComeInOneBlock) {
  for (Mission& mission : missions()) {
    for (const int lag : {0, 4}) {
      mission.systematics.added = {numbering(), crosstalk(lag)};
      expect_streams(mission, [&](const Streams& plain) { return mixed(mission, plain, lag); });
    }
  }
}

TEST(Effects, AMarginHoldsWhatEarlierMarginsAndMixingMade) {
  const auto negate = [](const SampleBlock& block) {
    ASSERT_EQ(block.detectors.size(), 1U);
    EXPECT_TRUE(block.detectors.front().input.empty());
    for (float& value : block.detectors.front().total) value = -value;
  };
  for (Mission& mission : missions()) {
    mission.systematics.added = {numbering(), echo(27), crosstalk(4), declared("negate", negate), echo(21)};
    expect_streams(mission, [&](const Streams& plain) {
      Streams streams = mixed(mission, echoed(mission, plain, 27), 4);
      for (std::vector<float>& stream : streams)
        std::ranges::transform(stream, stream.begin(), std::negate());
      return echoed(mission, streams, 21);
    });
  }
}

TEST(Effects, APassMakesEachSegmentOnceAndNoneThatNoMarginReaches) {
  for (const int lag : {0, 27}) {
    Mission mission = continuous_mission(233);
    int64_t calls = 0;
    mission.systematics.added = {declared("count", [&](const SampleBlock&) { ++calls; }), crosstalk(lag)};
    Observation observation(test::world(), mission, {});
    Simulator simulator(test::world(), mission, observation);
    simulator.start(0);
    for (std::size_t k = 0; k < observation.timeline().segments.size(); ++k) simulator.values(k);
    const Slab mine = test::world().slab_of(12);
    const int64_t reach = lag > 0 ? 2 : 0;
    EXPECT_EQ(calls,
              3 * (std::min<int64_t>(12, mine.end + reach) - std::max<int64_t>(0, mine.begin - reach)));
  }
}

TEST(Effects, TheMarginsOfOtherRanksHaveTheSkyTheNoiseAndEveryBuiltInEffect) {
  const std::vector<double> zeros(9, 0), power{0, 0, 1e-8, 1e-8, 1e-8, 1e-8, 1e-8, 1e-8, 1e-8};
  const Sky sky{DrawnSky{{power, power, zeros, zeros}}};
  for (Mission& mission : missions()) {
    mission.has_sky = mission.dipole = mission.convolve = mission.interpolate = true;
    mission.noise.common = {0.1};
    for (Detector& detector : mission.detectors) {
      detector.net_uk_sqrt_s = 500;
      detector.noise = {0.05};
      detector.beam.ellipticity = 1.3;
    }
    mission.systematics.values = {{"gain.error", {0.1}},          {"gain.drift", {0.1}},
                                  {"gain.drift_days", {1e-3}},    {"pointing.jitter_arcsec", {3000}},
                                  {"pickup.spin_uk", {100, 200}}, {"pickup.plate_uk", {0, 300}}};
    const Comm alone(MPI_COMM_SELF);
    Observation whole(alone, mission, sky);
    Simulator plain(alone, whole.mission(), whole);
    plain.start(2);
    Streams total(3), white(3);
    for (std::size_t k = 0; k < whole.timeline().segments.size(); ++k) {
      const SegmentValues<float> values = values_of(plain, k);
      std::ranges::copy(values.first, std::back_inserter(total[k % 3]));
      std::ranges::copy(values.second, std::back_inserter(white[k % 3]));
    }
    total = echoed(mission, total, 27);

    mission.systematics.added = {echo(27)};
    for (const bool may_replay : {false, true}) {
      Observation part(test::world(), mission, sky, may_replay);
      Simulator simulator(test::world(), mission, part);
      simulator.start(2);
      double worst = 0;
      for (std::size_t k = 0; k < part.timeline().segments.size(); ++k) {
        const SegmentValues<float> values = values_of(simulator, k);
        const int64_t first = part.geometry(k).first_sample();
        for (int64_t i = 0; i < std::ssize(values.first); ++i) {
          worst = std::max<double>({worst, std::abs(values.first[i] - total[k % 3][first + i]),
                                    std::abs(values.second[i] - white[k % 3][first + i])});
        }
      }
      EXPECT_LT(worst, 1e-8);  // T reaches 0.01 K, where floats lie 1e-9 K apart, and the echo sums three.
    }
  }
}

TEST(Effects, AMarginThatTheObservationLacksIsRefused) {
  Mission mission = continuous_mission(233);
  Observation observation(test::world(), mission, {});
  mission.systematics.added = {echo(1)};
  EXPECT_THROW(Simulator(test::world(), mission, observation), CollectiveError);
}

TEST(Effects, FlagsReachTheMapMakerAndTheBlocksOfEveryRealisationAndLine) {
  for (Mission& mission : missions()) {
    mission.grids.crossing_grid.level = 8;
    EffectDeclaration glitches = declared("glitches", [](const SampleBlock&) {});
    glitches.flag = [](const SegmentGeometry& segment, Placement& placement) {
      for (int64_t i = 0; i < segment.size(); ++i) {
        if ((segment.first_sample() + i) % 7 == segment.segment().detector) placement.flag({i, i + 1});
      }
    };
    const auto mark_flags = [](const SampleBlock& block) {
      for (const DetectorSamples& samples : block.detectors) {
        for (int64_t i = 0; i < samples.size(); ++i)
          samples.total[i] = samples.placement().pixel[i] < 0 ? 1 : 0;
      }
    };
    mission.systematics.added = {glitches, declared("marks", mark_flags), echo(27)};
    Streams flags = numbered_streams(mission, 0);
    for (int d = 0; d < 3; ++d) {
      for (int64_t n = 0; n < std::ssize(flags[d]); ++n) flags[d][n] = n % 7 == d ? 1 : 0;
    }
    expect_streams(mission, [&](const Streams&) { return echoed(mission, flags, 27); });

    Observation observation(test::world(), mission, {});
    Simulator ideal(test::world(), mission, observation, mission.noise_models(), ErrorSources());
    Placement placement;
    for (std::size_t k = 0; k < ideal.timeline().segments.size(); ++k) {
      ideal.place(k, placement);
      const float* expected = &flags[k % 3][observation.geometry(k).first_sample()];
      for (std::size_t i = 0; i < placement.pixel.size(); ++i) {
        EXPECT_EQ(placement.pixel[i] < 0, expected[i] == 1);
        EXPECT_EQ(placement.crossing_pixel[i] < 0, expected[i] == 1);
      }
    }
  }
}

TEST(Effects, RandomNumbersFollowTheirOwnSeedAndNames) {
  Mission mission = mission_of_rings(2), other_noise = mission, other_flags = mission;
  other_noise.noise.seed = other_flags.flags.seed = 2;
  const auto first = [](const RandomStream& stream) { return uniform_deviate(stream, 0); };
  const double size = first(effect_random(mission, "sizes", "a1", 0));
  EXPECT_EQ(size, first(effect_random(other_flags, "sizes", "a1", 0)));
  for (const RandomStream& other :
       {effect_random(other_noise, "sizes", "a1", 0), effect_random(mission, "times", "a1", 0),
        effect_random(mission, "sizes", "a2", 0), effect_random(mission, "sizes", "a1", 1)})
    EXPECT_NE(size, first(other));
  const double time = first(flag_random(mission, "times", "a1"));
  EXPECT_EQ(time, first(flag_random(other_noise, "times", "a1")));
  EXPECT_NE(time, first(flag_random(other_flags, "times", "a1")));
}

TEST(Blocks, RingsHaveThePlainTwinsDirectionsAndAngles) {
  Mission mission = mission_of_rings(7);
  mission.dipole = true;
  Observation observation(test::world(), mission, {}, true);
  for (std::size_t k = 0; k < observation.timeline().segments.size(); ++k) {
    const SegmentGeometry ring = observation.geometry(k);
    const Directions beam = ring.directions();
    const std::span angles = ring.polariser_angles();
    ring.sky();  // It turns the pointing to the ecliptic, which must leave the earlier answers as they are.
    for (int i = 0; i < 60; ++i) {
      const BeamPose pose = point_plain(mission.scan, ring.detector().beam, ring.segment().index,
                                        2 * kPi * i / 60, Frame::galactic);
      EXPECT_LT(norm(Vec3{beam.x[i], beam.y[i], beam.z[i]} - pose.direction), 1e-12);
      EXPECT_NEAR(std::remainder(angles[i] - pose.polarisation_angle, 2 * kPi), 0, 1e-12);
      EXPECT_EQ(ring.time_s(i), 7200 * ring.segment().index + i);
    }
  }
}

// The plate turns by 12 degrees a second from 30. The weights of Q and U have twice the angle of the
// polariser as the plate mirrors it.
TEST(Blocks, ThePlateAndThePolariserGiveTheWeightsOfAContinuousScan) {
  Mission mission = continuous_mission(233);
  mission.systematics.added = {echo(1)};
  Observation observation(test::world(), mission, {});
  for (std::size_t k = 0; k < observation.timeline().segments.size(); ++k) {
    const DetectorSamples samples{observation.geometry(k)};
    for (int64_t i = 0; i < samples.size(); ++i) {
      EXPECT_EQ(samples.time_s(i), 20 * samples.segment().index + i);
      const double plate = (30 + 12 * samples.time_s(i)) * kDegree;
      EXPECT_NEAR(samples.phases(Rotor::plate).sine[i], std::sin(plate), 1e-12);
      const double mirrored =
          samples.polariser_angles()[i] + 2 * (plate - samples.detector().beam.polarisation_deg * kDegree);
      EXPECT_NEAR(samples.placement().q[i], std::cos(2 * mirrored), 1e-6);
      EXPECT_NEAR(samples.placement().u[i], std::sin(2 * mirrored), 1e-6);
    }
  }
}

TEST(Effects, TheBudgetsLinesHaveTheNamesAndTheOrderThatCheckpointsStore) {
  Mission mission = mission_of_rings(2);
  EXPECT_TRUE(mission.error_sources().empty());
  mission.has_sky = mission.convolve = mission.systematics.polarised_sky = true;
  mission.grids.polarised = false;
  mission.noise.common = mission.detectors[0].noise = {0.1};
  mission.detectors[0].net_uk_sqrt_s = 100;
  mission.detectors[1].beam.ellipticity = mission.detectors[1].gain = 1.1;
  mission.systematics.values = {
      {"pointing.offset_arcsec", {1}}, {"pointing.angle_error_deg", {1}}, {"pickup.spin_uk", {0, 1}}};
  mission.systematics.added = {numbering()};
  std::string drawn, fixed;
  for (const ErrorSource& source : mission.error_sources())
    (source.is_drawn ? drawn : fixed) += source.name + " ";
  EXPECT_EQ(drawn, "white correlated common pointing angle pickup numbering ");
  EXPECT_EQ(fixed, "beam polarisation gain ");
}

}  // namespace
}  // namespace ringscan
