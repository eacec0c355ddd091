#include "base/mpi/exchange.hpp"

#include <gtest/gtest.h>

#include "sphere/grids/pixel_set.hpp"
#include "support/files.hpp"

namespace ringscan {
namespace {

TEST(Comm, AValueIsCommonOnlyIfNoRankDiffers) {
  const Comm comm = test::world();
  const bool last = comm.rank() == comm.size() - 1;
  EXPECT_EQ(comm.common_value(std::vector<double>(last ? 2 : 0, -1.5)), -1.5);
  EXPECT_EQ(comm.common_value(std::vector<double>{2, last ? 3.0 : 2.0}), std::nullopt);
  EXPECT_EQ(comm.common_value({}), std::nullopt);
}

TEST(Comm, AnErrorOnTheLastRankReachesAll) {
  const Comm comm = test::world();
  try {
    comm.together([&] {
      if (comm.rank() == comm.size() - 1) throw InputError("bad {}", 7);
    });
    FAIL() << "nothing was thrown";
  } catch (const CollectiveError& error) {
    EXPECT_STREQ(error.what(), "bad 7");
    EXPECT_EQ(error.status(), ExitStatus::bad_input);
  }
}

TEST(BucketExchange, DeliversBySourceAndAnswersInPlace) {
  const Comm comm = test::world();
  std::vector<int64_t> counts;
  Array<int32_t> items;
  for (int to = 0; to < comm.size(); ++to) {
    counts.push_back((to + comm.rank() + 1) % 3);
    items.insert(items.end(), counts.back(), 10 * comm.rank() + to);
  }
  const BucketExchange exchange(comm, counts);
  const Array<int32_t> received = exchange.send(items);
  Array<int32_t> expected;
  for (int from = 0; from < comm.size(); ++from) {
    expected.insert(expected.end(), (from + comm.rank() + 1) % 3, 10 * from + comm.rank());
  }
  EXPECT_EQ(received, expected);
  EXPECT_EQ(exchange.reply(received), items);
}

TEST(Slabs, OverlappingPartsAreSummed) {
  const Comm comm = test::world();
  const Slab held{comm.rank(), 5};
  const Slab wanted = comm.slab_of(5);
  const Array<double> sums = sum_into_slabs<double>(comm, Array<double>(2 * held.size(), 1), held, wanted, 2);
  ASSERT_EQ(std::ssize(sums), 2 * wanted.size());
  for (int64_t i = 0; i < std::ssize(sums); ++i) {
    EXPECT_EQ(sums[i], std::min<int64_t>(wanted.begin + i / 2 + 1, comm.size()));
  }
}

TEST(PixelSet, RenumbersInSortedOrder) {
  Array<int32_t> pixels{700, 63, -1, 64, 700, 0};
  EXPECT_EQ(renumber_pixels(pixels, 768), (Array<int32_t>{0, 63, 64, 700}));
  EXPECT_EQ(pixels, (Array<int32_t>{3, 1, 4, 2, 3, 0}));
}

}  // namespace
}  // namespace ringscan
