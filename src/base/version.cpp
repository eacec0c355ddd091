#include "base/version.hpp"

namespace ringscan {

const char* program_version() {
  return RINGSCAN_VERSION;
}

}  // namespace ringscan
