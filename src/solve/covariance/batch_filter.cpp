#include "solve/covariance/batch_filter.hpp"

#include <bit>

#include "base/fft/fft.hpp"
#include "base/units.hpp"
#include "solve/algebra/conjugate_gradient.hpp"
#include "solve/covariance/batch_operator.hpp"
#include "solve/covariance/lane_kernels.hpp"

// A series of up to n points is continued with zeros, and then with the opposite sign after 2 n. Its
// harmonics lie at (k + 1/4) / n cycles a point and at minus that, so one complex transform of n points finds
// them all.
namespace ringscan {
namespace {

int64_t points_for(int64_t length) {
  constexpr uint64_t kFewestPoints = 8;
  return static_cast<int64_t>(std::bit_ceil(std::max<uint64_t>(length, kFewestPoints)));
}

std::complex<double> quarter_turns(int64_t steps, int64_t points) {
  return std::polar(1.0, kPi / 2 * static_cast<double>(steps) / static_cast<double>(points));
}

// Returns the harmonics of up to twice `points` values, divided by `points`, and in bit-reversed order.
std::vector<std::complex<double>> shifted_harmonics(std::vector<double> values, int64_t points) {
  values.resize(2 * points, 0);
  std::vector<std::complex<double>> harmonics(points);
  const FftPlan plan(fftw_plan_dft_1d(static_cast<int>(points), as_fftw(harmonics.data()),
                                      as_fftw(harmonics.data()), FFTW_FORWARD, FFTW_ESTIMATE));
  for (int64_t j = 0; j < points; ++j)
    harmonics[j] = std::complex(values[j], -values[j + points]) * quarter_turns(-j, points) /
                   static_cast<double>(points);
  fftw_execute(plan.get());
  for (int64_t k = 1, reversed = 0; k < points; ++k) {
    reversed ^= points - (points >> (std::countr_zero(static_cast<uint64_t>(k)) + 1));
    if (k < reversed) std::swap(harmonics[k], harmonics[reversed]);
  }
  return harmonics;
}

}  // namespace

FilterGains gains_of_lags(std::span<const double> by_lag) {
  std::vector<double> one_sided(by_lag.begin(), by_lag.end());
  one_sided[0] /= 2;
  FilterGains gains;
  for (const std::complex<double> each :
       shifted_harmonics(std::move(one_sided), points_for(std::ssize(by_lag))))
    gains.direct.push_back(static_cast<float>(2 * each.real()));
  return gains;
}

FilterGains gains_of_harmonics(std::span<const double> factors, int64_t period, int64_t length) {
  std::vector<std::complex<double>> harmonics(factors.begin(), factors.end());
  std::vector<double> by_lag(period);
  const FftPlan plan(fftw_plan_dft_c2r_1d(static_cast<int>(period), as_fftw(harmonics.data()), by_lag.data(),
                                          FFTW_ESTIMATE));
  fftw_execute(plan.get());
  for (double& each : by_lag) each /= static_cast<double>(period);
  FilterGains gains = gains_of_lags(std::span(by_lag).first(length));
  if (period == length) return gains;
  // The point i lies at the lag i + j + 1 from the image of j.
  const std::vector mirrored = shifted_harmonics({by_lag.begin() + 1, by_lag.end()}, points_for(length));
  gains.mirrored.assign(mirrored.begin(), mirrored.end());
  return gains;
}

void BatchFilter::apply(const FilterGains& gains, Batch<const float> x, Batch<float> y) {
  const int64_t points = std::ssize(gains.direct);
  Phases& phases = phases_[points];
  for (int64_t j = std::ssize(phases.twists); j < points; ++j) {
    phases.twists.emplace_back(quarter_turns(j, points));
    const auto half = static_cast<int64_t>(std::bit_floor(static_cast<uint64_t>(j | 1)));
    phases.turns.emplace_back(quarter_turns(2 * (j - half), half));
  }
  filter_in_lanes(gains, phases, x, y, points_);
}

// The filter is the preconditioner. Its inverse is never applied, so a step takes one filter.
void BatchFilter::solve_nearby(const FilterGains& gains, const Product& departure, double tolerance,
                               Batch<float> vectors) {
  constexpr int kMostSteps = 1000;
  const SharedOperator matrix = operator_in_precision<float>(departure);
  const SharedOperator filter = operator_in_precision<float>([&](auto x, auto y) { apply(gains, x, y); });
  ConjugateGradient<float> solver(Comm(MPI_COMM_SELF), *matrix, {.couplings = {{filter, {0, vectors.rows}}}},
                                  vectors.rows, kMostLanes, {.omits_inverse_preconditioner = true});

  std::ranges::copy(vectors.flat(), solver.residual().values);

  PerLane goals{};
  LaneSet unsolved = LaneSet().set();
  const bool is_positive = solver.solve([&](const CgProgress& progress) {
    for (int lane = 0; lane < kMostLanes; ++lane) {
      const double left = progress.weighted_residual[lane];
      if (progress.steps == 0) goals[lane] = tolerance * tolerance * std::abs(left);
      if (left <= goals[lane]) unsolved.reset(lane);
    }
    return progress.steps < kMostSteps ? unsolved : LaneSet();
  });
  if (!is_positive || unsolved.any())
    throw Failure("the noise of a segment could not be fitted; its flags or its spectrum are too extreme");
  std::ranges::copy(solver.solution().flat(), vectors.values);
}

}  // namespace ringscan
