#include "solve/toy_fit.hpp"

namespace ringscan::test {
namespace {

// Destripes `count` different streams of the scan as one batch, binned in one pass if they `share_pass`.
std::vector<std::vector<double>> maps_of_batch(const ToyScan& scan, MapMakerOptions options, int count,
                                               bool share_pass) {
  options.solver.tolerance = 1e-11;
  std::vector<ToyScan> scans(count, scan);
  std::vector<ToyScan::Source> sources(scans.begin(), scans.end());
  std::vector<Destriping> batch(count);
  std::vector<StreamToBin> to_bin;
  for (int k = 0; k < count; ++k) {
    for (ToyScan::Sample& sample : scans[k].samples) sample.value = std::sin((k + 1) * sample.value);
    to_bin.push_back({sources[k], 1, batch[k]});
  }
  MapMaker map_maker(world(), sources.front(), options);
  if (share_pass) map_maker.bin(to_bin);
  for (int k = 0; k < count && !share_pass; ++k) map_maker.bin(std::span(to_bin).subspan(k, 1));
  map_maker.destripe(batch);
  std::vector<std::vector<double>> maps;
  maps.reserve(batch.size());
  for (const Destriping& work : batch) maps.push_back(world().concatenate<double>(work.destriped.values));
  return maps;
}

// One detector has white noise alone, and a segment of the other is lost.
TEST(Combinations, FormedMatricesBearAGapAndAWhiteDetector) {
  struct OneIsWhite final : SourceFilter {
    explicit OneIsWhite(SampleSource& source) : SourceFilter(source), changed(source.timeline()) {
      for (Segment& segment : changed.segments) {
        if (segment.detector == 1) segment.noise = {};
      }
    }
    const Timeline& timeline() const override { return changed; }
    Timeline changed;
  };
  ToyScan scan = ToyScan{.detectors = 2, .segments = 12, .closed = false, .noise = {0.05, 1}}.draw();
  for (int i = 0; i < scan.length; ++i) scan.samples[4 * scan.length + i].pixel = -1;
  ToyScan::Source whole(scan);
  OneIsWhite source(whole);
  for (const DestripeMethod method : {DestripeMethod::baselines, DestripeMethod::optimal}) {
    const auto map_by = [&](SolverMethod solver) {
      MapMaker map_maker(world(), source, {.method = method, .solver = {.method = solver}, .prior = true});
      Destriping work;
      map_maker.bin(source, 1, work);
      map_maker.destripe({&work, 1});
      EXPECT_LT(work.equations.residual, 2e-8);
      return work.destriped.values;
    };
    const Array<double> expected = map_by(SolverMethod::matrix_free);
    expect_near(map_by(SolverMethod::assembled), expected, 1e-7);
    expect_near(map_by(SolverMethod::direct), expected, 1e-7);
  }
}

TEST(Combinations, NoLayoutSolverOrBatchChangesAMap) {
  for_each_fit([](const ToyScan& scan, MapMakerOptions options) {
    MapMakerOptions plainest = options;
    plainest.solver = {};
    const auto expected = maps_of_batch(scan, plainest, 2, false);
    // The layouts that stay with the samples cut the Stokes weights to 23 bits.
    const double tolerance = scan.polarised ? 1e-6 : 1e-8;
    const auto expect_same = [&](int count, bool share_pass) {
      SCOPED_TRACE(fmt::format("{}, a batch of {}", name_of(options.solver.method), count));
      const auto maps = maps_of_batch(scan, options, count, share_pass);
      for (int k = 0; k < std::min(count, 2); ++k) expect_near(maps[k], expected[k], tolerance);
    };
    expect_same(1, false);
    expect_same(8, true);
    // Forming the matrix of long segments takes a product for each harmonic.
    if (scan.length > 100) return;
    for (const SolverMethod method : {SolverMethod::assembled, SolverMethod::direct}) {
      options.solver.method = method;
      expect_same(2, false);
    }
  });
}

}  // namespace
}  // namespace ringscan::test
