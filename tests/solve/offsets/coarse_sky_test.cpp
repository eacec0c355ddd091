#include "solve/offsets/coarse_sky.hpp"

#include <gtest/gtest.h>

#include "solve/offsets/distributed_offsets.hpp"
#include "solve/toy_scan.hpp"

namespace ringscan::test {
namespace {

// On a grid that is already coarse it is the inverse, but for its damping.
TEST(CoarseSky, InvertsTheSystemOfItsOwnGrid) {
  for (const ToyScan& scan : {ToyScan{.sigmas = ToyScan::Sigmas::by_segment, .flagged = 0.1}.draw(),
                              ToyScan{.polarised = true}.draw(),
                              ToyScan{.polarised = true, .sigmas = ToyScan::Sigmas::by_sample}.draw()}) {
    ToyScan::Source source(scan);
    TimeTables tables(world(), source, {.mask = CrossingMask{scan.grid, {0b1110'1111'1011}}});
    const DistributedSystem system(tables, false, false);
    const auto coarse = CoarseSky::make(tables, system.row_sizes());
    ASSERT_NE(coarse, nullptr);
    std::vector<double> amplitudes(system.my_rows().size()), product(amplitudes), back(amplitudes);
    for (int64_t b = 0; b < std::ssize(amplitudes); ++b)
      amplitudes[b] = std::sin(static_cast<double>(system.my_rows().begin + b));
    system.remove_null_space(amplitudes);
    system.apply(amplitudes, product);
    coarse->precondition(product, back);
    system.remove_null_space(back);
    expect_near(back, amplitudes, 3e-3);
  }
}

}  // namespace
}  // namespace ringscan::test
