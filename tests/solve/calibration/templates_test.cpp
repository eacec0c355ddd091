#include "solve/calibration/gain_template.hpp"
#include "solve/calibration/pickup_template.hpp"
#include "solve/calibration/toy_flight.hpp"

namespace ringscan::test {
namespace {

std::vector<double> normal_numbers(std::size_t count, unsigned seed) {
  std::mt19937 random(seed);
  std::normal_distribution<double> normal;
  std::vector<double> numbers(count);
  for (double& each : numbers) each = normal(random);
  return numbers;
}

// Checks in one of this rank's segments that `add` adds the columns that `literal(amplitude, sample of the
// scan)` defines, and that `project` adds its transpose.
template <class Real, class Literal>
void expect_template(Template& model, std::size_t segment, Literal literal) {
  const std::vector<double> amplitudes = normal_numbers(model.weights().size(), 1);
  const std::vector<double> drawn = normal_numbers(ToyFlight::kLength, 2);
  std::vector<Real> series(drawn.begin(), drawn.end()), sum = series;
  std::vector<double> projected = amplitudes;
  model.add(segment, amplitudes, std::span(sum));
  model.project(segment, std::span(series), projected);

  const auto first =
      static_cast<int>(world().slab_of(ToyFlight::kSegments).begin + segment) * ToyFlight::kLength;
  // A sample is the sum of up to nine terms of about 1, each good to a few roundings.
  const double rounding = 50 * std::numeric_limits<Real>::epsilon();
  double forward = 0, backward = 0;
  for (int i = 0; i < ToyFlight::kLength; ++i) {
    const double added = double{sum[i]} - series[i];
    double expected = 0;
    for (int k = 0; k < std::ssize(amplitudes); ++k) expected += amplitudes[k] * literal(k, first + i);
    EXPECT_NEAR(added, expected, rounding);
    forward += added * series[i];
  }
  for (std::size_t k = 0; k < amplitudes.size(); ++k)
    backward += amplitudes[k] * (projected[k] - amplitudes[k]);
  EXPECT_NEAR(forward, backward, ToyFlight::kLength * rounding);
}

template <class Real>
class CalibrationTemplates : public testing::Test {};
using TemplatePrecisions = testing::Types<float, double>;
TYPED_TEST_SUITE(CalibrationTemplates, TemplatePrecisions);

TYPED_TEST(CalibrationTemplates, GainsAddTheSignalInTheirPeriodAndProjectAsItsTranspose) {
  const ToyFlight flight;
  GainTemplate gains(world(), flight.timeline, ToyFlight::kDetectors, ToyFlight::options().period_s);
  const std::vector<double> signal = normal_numbers(ToyFlight::kSamples, 3);
  for (std::size_t k = 0; k < flight.timeline.segments.size(); ++k) {
    gains.linearise_about(flight.own(signal, k));
    expect_template<TypeParam>(gains, k, [&](int gain, int sample) {
      return gain == ToyFlight::gain_of(sample) ? signal[sample] : 0;
    });
    gains.add_weights(k, std::vector<double>(ToyFlight::kLength, 3));
  }
  std::vector<double> weights(gains.weights().begin(), gains.weights().end()), expected(weights.size(), 0);
  world().combine(weights);
  for (int i = 0; i < ToyFlight::kSamples; ++i) expected[ToyFlight::gain_of(i)] += 3 * signal[i] * signal[i];
  expect_near(weights, expected);
}

// The baselines begin at the samples 0, 10 and 20. A period of 13 s holds the middle of the first of them.
TYPED_TEST(CalibrationTemplates, AGainOfAContinuousScanChangesBetweenBaselines) {
  Timeline timeline;
  timeline.add_segment({}, ToyFlight::kLength, 3);
  GainTemplate gains(world(), timeline, 1, 13);
  ASSERT_EQ(gains.periods(), 2);
  const std::vector<double> signal = normal_numbers(ToyFlight::kLength, 3);
  gains.linearise_about(signal);
  expect_template<TypeParam>(gains, 0, [&](int gain, int sample) {
    sample %= ToyFlight::kLength;
    return gain == (sample < 10 ? 0 : 1) ? signal[sample] : 0;
  });
}

TYPED_TEST(CalibrationTemplates, PickupAddsItsHarmonicsAndProjectsAsTheirTranspose) {
  ToyFlight flight;
  PickupTemplate pickup(flight.timeline, flight, ToyFlight::options(), std::array{1.0, 1.0});
  for (std::size_t k = 0; k < flight.timeline.segments.size(); ++k)
    expect_template<TypeParam>(
        pickup, k, [&](int amplitude, int sample) { return flight.pickup_of(amplitude, sample); });
}

}  // namespace
}  // namespace ringscan::test
