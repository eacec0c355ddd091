// Stands in for the one table reader that needs HDF5, which the fuzzers do not link.
#include "core/error.hpp"
#include "input/tables/toast_plane.hpp"

namespace ringscan {

TextTable read_toast_plane(const std::string& path, bool /*behind_plate*/) {
  throw InputError("{} is HDF5, which the fuzzers do not read", path);
}

}  // namespace ringscan
