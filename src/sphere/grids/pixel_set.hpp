#pragma once

#include <span>

#include "base/array.hpp"

namespace ringscan {

/// Renumbers `pixels` in place as positions in the returned list of the distinct ones, which is sorted.
/// A negative (flagged) pixel becomes the length of that list. Needs 1.5 bits for each pixel of the grid.
Array<int32_t> renumber_pixels(std::span<int32_t> pixels, int64_t pixel_count);
/// The same for several lists together.
Array<int32_t> renumber_pixels(std::span<const std::span<int32_t>> lists, int64_t pixel_count);

}  // namespace ringscan
