#include "model/timeline/timeline.hpp"

#include <gtest/gtest.h>

namespace ringscan::test {
namespace {

TEST(Timeline, BaselinesTileTheSegments) {
  Timeline timeline;
  timeline.add_segment({}, 10, 3);
  timeline.add_segment_of_baselines({}, 9, 4);
  EXPECT_EQ(timeline.baseline_start, (std::vector<int64_t>{0, 3, 6, 10, 14, 18, 19}));
  EXPECT_EQ(timeline.segments[1].baselines, (Slab{3, 6}));
  EXPECT_EQ(timeline.samples_of(1), (Slab{10, 19}));
}

}  // namespace
}  // namespace ringscan::test
