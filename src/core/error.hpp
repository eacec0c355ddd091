#pragma once

#include <fmt/format.h>

#include <stdexcept>
#include <string>
#include <utility>

namespace ringscan {

enum class ExitStatus { done = 0, failure = 1, bad_input = 2, resumable = 75 };

/// A fault that the user can mend: a setting or an input file. The message names the cause.
class InputError : public std::runtime_error {
 public:
  template <class... Args>
  explicit InputError(fmt::format_string<Args...> format, Args&&... args)
      : std::runtime_error(fmt::format(format, std::forward<Args>(args)...)) {}
};

/// Any other fault: a full disk, a solve that does not converge.
class Failure : public std::runtime_error {
 public:
  template <class... Args>
  explicit Failure(fmt::format_string<Args...> format, Args&&... args)
      : std::runtime_error(fmt::format(format, std::forward<Args>(args)...)) {}
};

ExitStatus exit_status_of(const std::exception& error);
/// What to tell the user.
const char* message_of(const std::exception& error);

}  // namespace ringscan
