#include "base/fft/backward_fft.hpp"

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include "base/random.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

void expect_literal_sums() {
  for (const int64_t length : {1, 2, 60, 37, 74, 37 * 37, 41 * 43, 47 * 4, 53 * 5, 97 * 3, 1950, 11 * 40,
                               17 * 8, 71 * 13, 2148, 359 * 12, 521 * 4, 1031 * 2}) {
    BackwardFft fft(length);
    // The second transform shows whether the first left anything behind.
    for (const std::uint64_t seed : {1, 2}) {
      Array<float> in(2 * length), out(2 * length);
      fill_normal({seed}, 0, in);
      const Array<float> kept = in;
      fft.transform(in.data(), out.data());
      for (int64_t k = 0; k < length; ++k) {
        std::complex<double> sum = 0;
        std::complex<double> turn = 1;
        const std::complex<double> step = std::polar(1.0, 2 * kPi * k / length);
        for (int64_t j = 0; j < length; ++j, turn *= step)
          sum += std::complex<double>(kept[2 * j], kept[2 * j + 1]) * turn;
        ASSERT_LT(std::abs(sum - std::complex<double>(out[2 * k], out[2 * k + 1])), 3e-6 * std::sqrt(length))
            << "harmonic " << k << " of " << length;
      }
    }
  }
}

TEST(BackwardFft, EqualsTheLiteralSumOnEveryInstructionSet) {
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    expect_literal_sums();
  }
  hwy::SetSupportedTargetsForTest(0);
}

}  // namespace
}  // namespace ringscan
