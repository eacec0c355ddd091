#include "analyse/null_tests.hpp"

#include <gtest/gtest.h>

#include "solve/toy_scan.hpp"

namespace ringscan::test {
namespace {

struct SplitCase {
  Split split;
  std::vector<int32_t> surveys;
  std::string halves;  ///< Of each segment: four rings of two detectors.
};

// Each half sees a sky of its own, p or 3 p in pixel p, and offsets that sum to zero.
void show_half(ToyScan& scan, const std::string& halves) {
  std::array<int, 2> seen{};
  for (int k = 0; k < scan.segments; ++k) {
    const int half = halves[k] - '0';
    const double offset = seen[half]++ % 2 == 0 ? 5 : -5;
    for (ToyScan::Sample& sample : std::span(scan.samples).subspan(int64_t{k} * scan.length, scan.length))
      sample.value = (1 + 2 * half) * sample.pixel + offset;
  }
}

TEST(NullTests, EachSplitMapsItsOwnHalvesAndPredictsTheirNoise) {
  for (const auto& [split, surveys, halves] :
       std::vector<SplitCase>{{Split::odd_even, {}, "00110011"},
                              {Split::detector, {}, "01010101"},
                              {Split::survey, {0, 0, 1, 1}, "00001111"},
                              {Split::survey, {0, 1, 1, 2}, "00111100"},
                              {Split::half_ring, {}, "00000000"}}) {
    SCOPED_TRACE(name_of(split) + " " + halves);
    const ToyScan drawn =
        ToyScan{
            .sigmas = ToyScan::Sigmas::by_segment, .detectors = 2, .segments = 8, .baselines_per_segment = 1}
            .draw();
    std::array scans{drawn, drawn, drawn};
    show_half(scans[0], halves);
    show_half(scans[1], "00000000");
    show_half(scans[2], "11111111");
    std::array sources{ToyScan::Source(scans[0]), ToyScan::Source(scans[1]), ToyScan::Source(scans[2])};
    const MapMakerOptions options{.solver = {.tolerance = 1e-13}};
    MappedScan mapped(world(), sources[0], options);
    const auto start = [&](std::size_t /*member*/, int spins) -> SampleSource& { return sources.at(spins); };
    NullTest test{split};
    NullTester(mapped, sources[0], false)
        .make(split, {surveys, start}, [&](std::size_t /*member*/, const NullTest& made) { test = made; });

    std::vector<std::array<double, 2>> weights(12);
    for (const ToyScan::Sample& sample : drawn.samples) {
      for (int half = 0; half < 2; ++half) {
        const double share = split == Split::half_ring ? 0.5 : halves[sample.baseline] - '0' == half ? 1 : 0;
        weights[sample.pixel][half] += share / (sample.sigma * sample.sigma);
      }
    }
    std::vector<double> first, second, difference, sensitivity;
    double chi2 = 0;
    for (int p = 0; p < 12; ++p) {
      first.push_back(p);
      second.push_back(3 * p);
      difference.push_back(5.5 - p);
      sensitivity.push_back(std::sqrt(1 / weights[p][0] + 1 / weights[p][1]) / 2);
      chi2 += std::pow(difference[p] / sensitivity[p], 2) / 12;
    }
    EXPECT_EQ(test.difference.pixels, mapped.sensitivity.pixels);
    expect_near(world().concatenate<double>(test.first.values), first);
    expect_near(world().concatenate<double>(test.second.values), second);
    expect_near(world().concatenate<double>(test.difference.values), difference);
    expect_near(world().concatenate<double>(test.sensitivity.values), sensitivity);
    EXPECT_NEAR(test.statistics.at(0).chi2, chi2, 1e-9 * chi2);
  }
}

}  // namespace
}  // namespace ringscan::test
