#include "core/error.hpp"

#include <new>

namespace ringscan {

ExitStatus exit_status_of(const std::exception& error) {
  return dynamic_cast<const InputError*>(&error) != nullptr ? ExitStatus::bad_input : ExitStatus::failure;
}

const char* message_of(const std::exception& error) {
  if (dynamic_cast<const std::bad_alloc*>(&error) == nullptr) return error.what();
  return "out of memory; 'ringscan plan' shows what a run needs";
}

}  // namespace ringscan
