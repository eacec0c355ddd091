#include "solve/covariance/batch_filter.hpp"

#include <cstring>

#include "base/dispatch.hpp"
#include "solve/algebra/conjugate_gradient.hpp"

namespace ringscan {
namespace {

constexpr int kPairs = kMostLanes / 2;

RINGSCAN_DISPATCHED void apply_gains(const float* gains, int64_t period, std::complex<float>* harmonics) {
  const float scale = 1 / static_cast<float>(period);
  for (int64_t k = 0; k <= period / 2; ++k) harmonics[k] *= scale * gains[k];
  for (int64_t k = period / 2 + 1; k < period; ++k) harmonics[k] *= scale * gains[period - k];
}

// This operator serves only a conjugate gradient of floats whose unit is 1, and needs no other rank.
class FloatOperator final : public Operator {
 public:
  explicit FloatOperator(BatchFilter::Product product) : product_(std::move(product)) {}

  void apply(Batch<const double> /*x*/, Batch<double> /*y*/) const override {
    throw std::logic_error("the covariance's filters work in single precision");
  }
  PerLane apply_rounded(Batch<const float> x, Batch<float> y, double /*factor*/) const override {
    product_(x, y);
    return lane_products(x, y);
  }

 private:
  BatchFilter::Product product_;
};

}  // namespace

// Real gains treat the real and the imaginary part alike, so two lanes make one complex series.
BatchFilter::BatchFilter(int64_t period, Tail tail)
    : tail_(tail), stride_((period + 15) / 16 * 16 + 8), series_(kPairs * stride_), harmonics_(period) {
  const auto plan = [length = static_cast<int>(period)](auto& from, auto& to, int sign) {
    return FloatFftPlan(fftwf_plan_dft_1d(length, as_fftw(from.data()), as_fftw(to.data()), sign,
                                          FFTW_ESTIMATE | FFTW_DESTROY_INPUT));
  };
  forward_ = plan(series_, harmonics_, FFTW_FORWARD);
  backward_ = plan(harmonics_, series_, FFTW_BACKWARD);
}

void BatchFilter::apply(std::span<const float> gains, Batch<const float> x, Batch<float> y) {
  const int64_t length = x.rows;
  std::complex<float>* const series = series_.data();
  for (int64_t i = 0, stride = stride_; i < length; ++i) {
    for (int64_t k = 0; k < kPairs; ++k)
      std::memcpy(static_cast<void*>(series + k * stride + i), x.values + 2 * (i * kPairs + k),
                  sizeof *series);
  }
  for (int64_t k = 0; k < kPairs; ++k) {
    std::complex<float>* own = series + k * stride_;
    if (tail_ == Tail::mirror) {
      std::reverse_copy(own, own + length, own + length);
    } else {
      std::fill(own + length, own + period(), 0);
    }
    fftwf_execute_dft(forward_.get(), as_fftw(own), as_fftw(harmonics_.data()));
    apply_gains(gains.data(), period(), harmonics_.data());
    fftwf_execute_dft(backward_.get(), as_fftw(harmonics_.data()), as_fftw(own));
  }
  for (int64_t i = 0, stride = stride_; i < length; ++i) {
    for (int64_t k = 0; k < kPairs; ++k)
      std::memcpy(y.values + 2 * (i * kPairs + k), series + k * stride + i, sizeof *series);
  }
}

// The filter is the preconditioner. Its inverse is never applied, so a step takes one filter.
void BatchFilter::solve_nearby(std::span<const float> gains, const Product& departure, double tolerance,
                               Batch<float> vectors) {
  constexpr int kMostSteps = 1000;
  const FloatOperator matrix(departure);
  const auto filter = std::make_shared<FloatOperator>([&](auto x, auto y) { apply(gains, x, y); });
  ConjugateGradient<float> solver(Comm(MPI_COMM_SELF), matrix, {.couplings = {{filter, {0, vectors.rows}}}},
                                  vectors.rows, kMostLanes, {.omits_inverse_preconditioner = true});

  // Lanes share transforms, so each is scaled to a norm of 1, lest it drown in the rounding of another.
  PerLane norms = lane_products(vectors, vectors), inverse_norms{}, goals{};
  for (int lane = 0; lane < kMostLanes; ++lane) {
    norms[lane] = std::sqrt(norms[lane]);
    if (norms[lane] > std::numeric_limits<float>::min()) inverse_norms[lane] = 1 / norms[lane];
  }
  weigh_lanes(inverse_norms, vectors, solver.residual());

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
  weigh_lanes(norms, solver.solution(), vectors);
}

}  // namespace ringscan
