#include "solve/normal/coarse_sky.hpp"

#include "solve/toy_fit.hpp"

namespace ringscan::test {
namespace {

// On a grid that is already coarse it is the inverse, but for its damping.
TEST(CoarseSky, InvertsTheSystemOfItsOwnGrid) {
  for (const ToyScan& scan : {ToyScan{.sigmas = ToyScan::Sigmas::by_segment, .flagged = 0.1}.draw(),
                              ToyScan{.polarised = true}.draw(),
                              ToyScan{.polarised = true, .sigmas = ToyScan::Sigmas::by_sample}.draw()}) {
    for (const auto layout : {CrossingLayout::samples, CrossingLayout::pixels}) {
      ToyFit fit(scan, {.solver = {.layout = layout}, .mask = CrossingMask{scan.grid, {0b1110'1111'1011}}});
      const std::optional coarse = make_coarse_sky(*fit.tables, fit.offsets, 3072);
      ASSERT_TRUE(coarse);
      Array<double> amplitudes = fit.amplitudes(1), product = amplitudes, back = amplitudes;
      fit.offsets.remove_null_space(amplitudes);
      fit.equations.system.matrix->apply(amplitudes, product);
      precondition({fit.offsets.weights(), {*coarse}}, product, back);
      fit.offsets.remove_null_space(back);
      expect_near(back, amplitudes, 3e-3);
    }
  }
}

// The springs are a sample of about 1e4 terms, so their sum is good to a few percent. Springs that reach past
// the end of the mission count too, and under 1/f noise each time scale so adds the energy of about one
// radian of the wave. Offsets that may give way cost p / (1 + p) of their weight, where the prior alone costs
// p.
TEST(CoarseSky, TheSpringsOfAPriorHaveItsEnergy) {
  const ToyScan scan = ToyScan{
      .segments = 30,
      .baselines_per_segment = 500,
      .length = 1000,
      .closed = false,
      .noise = {0.05, 1}}.draw();
  ToyFit fit(scan, {.solver = {.layout = CrossingLayout::samples}, .prior = true});
  for (const double period : {7.3, 61.0, 410.0}) {
    Array<double> wave(fit.offsets.weights().size()), pull(wave.size());
    for (int64_t b = 0; b < std::ssize(wave); ++b)
      wave[b] = std::sin(2 * kPi * static_cast<double>(fit.offsets.my_rows().begin + b) / period);
    fit.offsets.baseline_prior()->series()->apply(wave, pull);
    double energy = 0;
    fit.offsets.baseline_prior()->series()->for_each_spring(
        [&](int64_t first, int64_t second, double stiffness) {
          energy += stiffness * std::pow(wave[first] - (second < 0 ? 0 : wave[second]), 2);
        });
    const double held = product_over_ranks(world(), wave, pull);
    std::ranges::transform(wave, fit.offsets.weights(), pull.begin(), std::multiplies());
    const double ratio = world().sum(energy) * (1 / held + 1 / product_over_ranks(world(), wave, pull));
    EXPECT_GT(ratio, 0.95) << period;
    EXPECT_LT(ratio, 1.05 + kTimeScales * period / (2 * kPi * scan.baselines())) << period;
  }
}

}  // namespace
}  // namespace ringscan::test
