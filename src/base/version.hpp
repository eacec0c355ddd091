#pragma once

namespace ringscan {

const char* program_version();

}  // namespace ringscan
