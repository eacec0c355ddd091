#pragma once

#include <cstdint>
#include <cstdlib>
#include <string_view>

#include "base/error.hpp"

namespace ringscan {

/// Each target defines this. It may throw `InputError`; any other exception or a broken promise is a finding.
void fuzz(std::string_view bytes);

inline void promise(bool kept) {
  if (!kept) std::abort();
}

}  // namespace ringscan

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  try {
    ringscan::fuzz({reinterpret_cast<const char*>(data), size});
  } catch (const ringscan::InputError& error) {
    ringscan::promise(*error.what() != '\0');
  }
  return 0;
}
