#include "core/error.hpp"

namespace ringscan {

ExitStatus exit_status_of(const std::exception& error) {
  return dynamic_cast<const InputError*>(&error) != nullptr ? ExitStatus::bad_input : ExitStatus::failure;
}

}  // namespace ringscan
