#include "base/array.hpp"

#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <random>

namespace ringscan {
namespace {

constexpr std::size_t kMebibyte = 1 << 20;

double resident_mebibytes() {
  double pages = 0;
  std::ifstream("/proc/self/statm") >> pages >> pages;
  return pages * static_cast<double>(sysconf(_SC_PAGESIZE)) / kMebibyte;
}

TEST(LargeArrays, KeepTheirValuesWhileOthersComeAndGo) {
  std::mt19937 random(1);
  std::vector<Array<char>> arrays(6);
  for (int step = 0; step < 60; ++step) {
    const std::size_t k = random() % arrays.size();
    const auto mark = static_cast<char>(k + 1);
    ASSERT_EQ(std::ranges::count(arrays[k], mark), std::ssize(arrays[k]));
    release(arrays[k]);
    if (random() % 4 != 0) arrays[k].assign((2 + random() % 3) * kMebibyte + random() % 2 * 12345, mark);
  }
}

TEST(LargeArrays, FreedPagesRaiseNoPeakAndAllGoBackInTheEnd) {
#ifdef __SANITIZE_ADDRESS__
  GTEST_SKIP() << "AddressSanitizer holds freed blocks back";
#endif
  const double before = resident_mebibytes();
  {
    const Array<char> lasting(16 * kMebibyte, 1);
    for (const std::size_t size : {40, 30, 35, 40, 30, 35, 40, 20, 40}) {
      const Array<char> passing(size * kMebibyte, 1);
      EXPECT_LT(resident_mebibytes() - before, 16 + 40 + 5) << size;
    }
  }
  EXPECT_LT(resident_mebibytes() - before, 5);
}

}  // namespace
}  // namespace ringscan
