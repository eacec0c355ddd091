#pragma once

#include <span>

#include "base/array.hpp"

namespace ringscan {

/// Returns the sorted list of the distinct `pixels`, and replaces each of them by its position in that list.
/// A negative (flagged) pixel becomes the length of the list. It needs 1.5 bits for each pixel of the grid.
Array<int32_t> renumber_pixels(std::span<int32_t> pixels, int64_t pixel_count);
/// Renumbers several lists of pixels by their positions in one list of distinct pixels, which it returns.
Array<int32_t> renumber_pixels(std::span<const std::span<int32_t>> lists, int64_t pixel_count);

}  // namespace ringscan
