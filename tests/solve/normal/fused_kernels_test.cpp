#include <hwy/targets.h>
#include <cfloat>

#include "solve/normal/sample_matrix.hpp"
#include "solve/toy_fit.hpp"

namespace ringscan::test {
namespace {

TEST(FusedKernels, OffsetsEqualTheirTemplateOnTheSamples) {
  for_each_fit([](const ToyScan& scan, const MapMakerOptions& options) {
    if (options.method == DestripeMethod::optimal || options.prior) return;
    ToyFit fit(scan, options);
    SampleMatrix plain(*fit.tables, fit.offsets, {}, 0);
    const Array<double> x = fit.amplitudes(1);
    Array<double> fused(x.size()), expected(x.size());
    fit.equations.data->apply(x, fused);
    plain.apply(x, expected);
    expect_near(fused, expected, 1e-11);
    expect_near(fit.equations.data->map_of(x).values, plain.map_of(x).values, 1e-12);
  });
}

// A band limit errs by 1e-6, and a sum in floats by its rounding times the root of its number of terms.
void expect_exact_in_each_lane(const ToyScan& scan, const MapMakerOptions& options) {
  const ToyFit fit(scan, options);
  const LinearSystem& system = fit.equations.system;
  const double tolerance =
      std::max(1e-6, FLT_EPSILON * std::sqrt(1.0 * scan.length / scan.baselines_per_segment));
  constexpr double kFactor = 0.125;
  const int width = lane_count();
  const int64_t rows = system.my_rows().size();
  Array<float> vector(rows * width), product(rows * width);
  fill_normal({}, 0, vector);
  const PerLane curvature = system.matrix->apply_rounded({vector, width}, {product, width}, kFactor);
  const Array<double> widened(vector.begin(), vector.end());
  Array<double> together(rows * width);
  system.matrix->apply({widened, width}, {together, width});
  // Doubles have their own kernels for the narrower batch that fills a register.
  const int narrow = exact_lane_count();
  Array<double> first_lanes(rows * narrow), in_register(rows * narrow);
  for (int64_t i = 0; i < rows; ++i) std::copy_n(&widened[i * width], narrow, &first_lanes[i * narrow]);
  system.matrix->apply({first_lanes, narrow}, {in_register, narrow});
  for (int lane = 0; lane < width; ++lane) {
    Array<double> own(rows), exact(rows), error(rows);
    for (int64_t i = 0; i < rows; ++i) own[i] = vector[i * width + lane];
    system.matrix->apply(own, exact);
    double sum = 0, sizes = 0;
    for (int64_t i = 0; i < rows; ++i) {
      sum += own[i] * product[i * width + lane];
      sizes += std::abs(own[i] * product[i * width + lane]);
      const double size = system.row_sizes[i] > 0 ? system.row_sizes[i] : 1;
      error[i] = (product[i * width + lane] / kFactor - exact[i]) / size;
      EXPECT_NEAR(together[i * width + lane], exact[i], 1e-13 * size);
      EXPECT_NEAR(lane < narrow ? in_register[i * narrow + lane] : exact[i], exact[i], 1e-13 * size);
    }
    EXPECT_NEAR(curvature[lane], sum, 1e-5 * sizes);
    const double size = norm_over_ranks(world(), own);
    EXPECT_LT(norm_over_ranks(world(), error), tolerance * size) << "lane " << lane;
  }
}

template <class Work>
void on_every_instruction_set(Work work) {
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    SCOPED_TRACE(hwy::TargetName(target));
    work();
  }
  hwy::SetSupportedTargetsForTest(0);
}

TEST(FusedKernels, EachLaneEqualsTheExactProductOnEveryInstructionSet) {
  on_every_instruction_set([] {
    for_each_fit([](const ToyScan& scan, const MapMakerOptions& options) {
      if (options.solver.layout != CrossingLayout::samples) expect_exact_in_each_lane(scan, options);
    });
    for (const ToyScan& scan : varied_scans()) {
      MapMakerOptions options{.weights = scan.polarised ? CrossingWeights::ml : CrossingWeights::pairs,
                              .mask = CrossingMask{scan.grid, {0b1110'1111'1011}}};
      expect_exact_in_each_lane(scan, options);
      options.solver.layout = CrossingLayout::streamed;
      expect_exact_in_each_lane(scan, options);
    }
  });
}

TEST(FusedKernels, HarmonicsInLanesSubtractWhatTheSamplesDo) {
  on_every_instruction_set([] {
    for (ToyScan scan : varied_scans()) {
      scan.baselines_per_segment = 1;
      ToyFit fit(scan, {.method = DestripeMethod::optimal, .solver = {.tolerance = 1e-4}, .prior = true});
      std::vector<Destriping> exact(lane_count() + kLeastBatch);
      for (std::uint64_t seed = 0; Destriping & work : exact) {
        work.equations.solution = fit.amplitudes(++seed);
        work.destriped = work.total = fit.tables->sensitivity();
      }
      std::vector<Destriping> rough = exact;
      SampleMatrix(*fit.tables, fit.model(), {}, 0).subtract(exact);
      // The kernel subtracts in lanes only after it has multiplied in them.
      Array<float> x(fit.model().weights().size() * lane_count(), 0), y = x;
      fit.equations.data->apply_rounded({x, lane_count()}, {y, lane_count()}, 1);
      fit.equations.data->subtract(rough);
      for (std::size_t k = 0; k < exact.size(); ++k) {
        expect_near(rough[k].destriped.values, exact[k].destriped.values, 1e-4);
        expect_near(rough[k].baselines, exact[k].baselines, 1e-5);
      }
    }
  });
}

}  // namespace
}  // namespace ringscan::test
