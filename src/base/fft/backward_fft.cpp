#include "base/fft/backward_fft.hpp"

#include "base/small_vector.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

constexpr int64_t kLeastSlowPrime = 37;

int64_t largest_prime_factor(int64_t number) {
  for (int64_t factor = 2; factor * factor <= number; ++factor) {
    while (number % factor == 0 && number > factor) number /= factor;
  }
  return number;
}

// Says whether `PrimeDft` should do the transforms of prime length. While the whole transform fits the cache,
// it beats FFTW from the prime 13 on.
bool prefers_prime_dft(int64_t prime, int64_t rows) {
  constexpr int64_t kLongestInCache = 1 << 16;
  return prime >= (prime * rows <= kLongestInCache ? 13 : kLeastSlowPrime) &&
         PrimeDft::beats_bluestein(prime, rows);
}

// Returns the least length that holds Bluestein's convolution and is 4, 5 or 6 times a power of two. FFTW is
// fastest on such lengths.
int64_t convolution_length(int64_t prime) {
  for (int64_t power = 1;; power *= 2) {
    for (const int64_t factor : {4, 5, 6}) {
      if (factor * power >= 2 * prime - 1) return factor * power;
    }
  }
}

FloatFftPlan plan_transforms(fftwf_iodim64 along, fftwf_iodim64 across, Array<float>& in, Array<float>& out,
                             int sign, unsigned flags = FFTW_DESTROY_INPUT) {
  return FloatFftPlan(fftwf_plan_guru64_dft(1, &along, 1, &across, as_fftw(in.data()), as_fftw(out.data()),
                                            sign, FFTW_ESTIMATE | flags));
}

void append(Array<float>& pairs, std::complex<double> value) {
  pairs.push_back(static_cast<float>(value.real()));
  pairs.push_back(static_cast<float>(value.imag()));
}

}  // namespace

void multiply_complex(const float* a, const float* b, float* products, int64_t count) {
  int64_t i = 0;
  for (; i + 4 <= 2 * count; i += 4) {
    const FourFloats x = load_four(a + i), y = load_four(b + i);
    const FourFloats turned = FourFloats{x[1], x[0], x[3], x[2]} * FourFloats{-1, 1, -1, 1};
    store_four(x * FourFloats{y[0], y[0], y[2], y[2]} + turned * FourFloats{y[1], y[1], y[3], y[3]},
               products + i);
  }
  if (i == 2 * count) return;
  const float real = a[i] * b[i] - a[i + 1] * b[i + 1];
  products[i + 1] = a[i + 1] * b[i] + a[i] * b[i + 1];
  products[i] = real;
}

BackwardFft::BackwardFft(int64_t length) : length_(length), rows_(length / largest_prime_factor(length)) {
  const int64_t prime = length / rows_;
  Array<float> in(2 * length), out(2 * length);
  if (prefers_prime_dft(prime, rows_)) {
    const int64_t stride = prime_dft_.emplace(prime, rows_).stride();
    in.resize(2 * prime * stride);
    to_output_ = plan_transforms({rows_, 1, prime}, {prime, stride, 1}, in, out, FFTW_BACKWARD);
    return;
  }
  if (prime < kLeastSlowPrime) {
    to_output_ = plan_transforms({length, 1, 1}, {1, 0, 0}, in, out, FFTW_BACKWARD);
    return;
  }
  to_output_ = plan_transforms({rows_, prime, prime}, {prime, 1, 1}, in, out, FFTW_BACKWARD);
  plan_convolutions();
}

// Prepares Bluestein's method. With the chirp c(j) = exp(i pi j^2 / p), the kernel exp(2 pi i j k / p) equals
// c(j) c(k) / c(k - j), which turns each transform into a convolution.
void BackwardFft::plan_convolutions() {
  const int64_t prime = length_ / rows_;
  const int64_t size = convolution_length(prime);
  const auto chirp = [prime](int64_t j) { return std::polar(1.0, kPi * (j * j % (2 * prime)) / prime); };
  for (int64_t i = 0; i < length_; ++i) {
    const int64_t row = i / prime, k = i % prime;
    append(chirp_, chirp(i / rows_));
    append(twiddles_, chirp(k) * std::polar(1.0, 2 * kPi * row * k / length_));
  }

  Array<std::complex<double>> filter(size, 0);
  const FftPlan plan(fftw_plan_dft_1d(static_cast<int>(size), as_fftw(filter.data()), as_fftw(filter.data()),
                                      FFTW_FORWARD, FFTW_ESTIMATE));
  for (int64_t j = 0; j < prime; ++j) filter[j] = filter[(size - j) % size] = std::conj(chirp(j));
  fftw_execute(plan.get());
  for (const std::complex<double> value : filter) append(filter_, value / static_cast<double>(size));

  for (Array<float>* work : {&padded_, &spectra_, &convolved_}) work->assign(2 * rows_ * size, 0);
  to_spectra_ = plan_transforms({size, rows_, 1}, {rows_, 1, size}, padded_, spectra_, FFTW_FORWARD,
                                FFTW_PRESERVE_INPUT);
  from_spectra_ = plan_transforms({size, 1, 1}, {rows_, size, size}, spectra_, convolved_, FFTW_BACKWARD);
}

void BackwardFft::transform(float* in, float* out) {
  if (prime_dft_) {
    prime_dft_->transform(in);
    in = prime_dft_->result();
  } else if (!filter_.empty()) {
    const int64_t prime = length_ / rows_;
    const int64_t size = std::ssize(filter_) / 2;
    multiply_complex(in, chirp_.data(), padded_.data(), length_);
    fftwf_execute(to_spectra_.get());
    for (int64_t row = 0; row < rows_; ++row)
      multiply_complex(&spectra_[2 * row * size], filter_.data(), &spectra_[2 * row * size], size);
    fftwf_execute(from_spectra_.get());
    for (int64_t row = 0; row < rows_; ++row)
      multiply_complex(&convolved_[2 * row * size], &twiddles_[2 * row * prime], in + 2 * row * prime, prime);
  }
  fftwf_execute_dft(to_output_.get(), as_fftw(in), as_fftw(out));
}

}  // namespace ringscan
