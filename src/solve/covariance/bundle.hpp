#pragma once

#include <array>
#include <span>

#include "base/array.hpp"
#include "base/fft/fft.hpp"

// Series of 16 columns side by side, on which every step is one vector operation.
namespace ringscan {

inline constexpr int kBundle = 16;
struct alignas(64) Bundle : std::array<float, kBundle> {};
using Bundles = std::span<Bundle>;
using ConstBundles = std::span<const Bundle>;

/// y_i = factors_i x_i. The two may be the same.
void scale_rows(std::span<const float> factors, ConstBundles x, Bundles y);
/// y_i += sign factors_i x_i.
void add_rows(float sign, std::span<const float> factors, ConstBundles x, Bundles y);
/// y_i += factors x_i, column by column.
void add_columns(const Bundle& factors, ConstBundles x, Bundles y);
Bundle sum_of_rows(ConstBundles x);
/// The sum of factors_i x_i.
Bundle sum_of_rows(std::span<const float> factors, ConstBundles x);
Bundle sum_of_products(ConstBundles x, ConstBundles y);

inline Bundle all_equal(float value) {
  Bundle bundle;
  bundle.fill(value);
  return bundle;
}

/// Multiplies the harmonics of each column by real gains.
class BundleFilter {
 public:
  /// How a series goes on beyond its end, up to the `period`.
  enum class Tail { zeros, mirror };

  BundleFilter(int64_t period, Tail tail);

  int64_t period() const { return std::ssize(harmonics_); }
  /// `gains` are for 0 to `period` / 2 cycles. `x` and `y` may be the same.
  void apply(std::span<const float> gains, ConstBundles x, Bundles y);

 private:
  Tail tail_;
  int64_t stride_;  ///< Between series. It keeps them aligned, and out of each other's way in the cache.
  Array<std::complex<float>> series_, harmonics_;
  FloatFftPlan forward_, backward_;
};

}  // namespace ringscan
