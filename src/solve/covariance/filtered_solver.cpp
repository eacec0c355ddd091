#include "solve/covariance/filtered_solver.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/error.hpp"

namespace ringscan {
namespace {

Bundle ratio_or_zero(const Bundle& above, const Bundle& below) {
  Bundle ratio{};
  for (int c = 0; c < kBundle; ++c) ratio[c] = below[c] > 0 ? above[c] / below[c] : 0;
  return ratio;
}

}  // namespace

// The conjugate gradient, preconditioned by the filter. The filter's inverse times a direction follows by the
// same recurrence as the direction, so a step takes one filter.
void solve_near_filter(BundleFilter& filter, std::span<const float> gains, const AddDeparture& add_departure,
                       float tolerance, Bundles sums) {
  constexpr int kMostSteps = 1000;
  // Columns share transforms, so a small one would drown in the rounding of a large one.
  Bundle norms = sum_of_products(sums, sums);
  for (float& each : norms) each = std::sqrt(each);
  Array<Bundle> residual(sums.size(), Bundle{});
  Array<Bundle> direction = residual, even = residual, work = residual;
  add_columns(ratio_or_zero(all_equal(1), norms), sums, residual);
  std::ranges::fill(sums, Bundle{});
  Bundle first{}, last{};
  for (int step = 0; step < kMostSteps; ++step) {
    filter.apply(gains, residual, work);
    Bundle size = sum_of_products(residual, work);
    if (step == 0) first = size;
    for (int c = 0; c < kBundle; ++c) size[c] = size[c] > tolerance * tolerance * first[c] ? size[c] : 0;
    if (size == Bundle{}) return;
    const Bundle kept = ratio_or_zero(size, std::exchange(last, size));
    add_columns(kept, direction, work);
    direction.swap(work);
    work = residual;
    add_columns(kept, even, work);
    even = work;
    add_departure(direction, work);
    Bundle length = ratio_or_zero(size, sum_of_products(direction, work));
    Bundle stride{};
    std::ranges::transform(length, norms, stride.begin(), std::multiplies());
    add_columns(stride, direction, sums);
    for (float& each : length) each = -each;
    add_columns(length, work, residual);
  }
  throw Failure(
      "the noise of a segment could not be fitted in {} steps; its flags or its spectrum are too extreme",
      kMostSteps);
}

}  // namespace ringscan
