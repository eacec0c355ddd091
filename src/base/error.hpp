#pragma once

#include <fmt/format.h>

#include <new>
#include <stdexcept>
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

/// A library's caller has given up the call.
class Interruption : public std::runtime_error {
 public:
  Interruption() : std::runtime_error("the call was interrupted") {}
};

inline ExitStatus exit_status_of(const std::exception& error) {
  if (dynamic_cast<const Interruption*>(&error) != nullptr) return ExitStatus::resumable;
  return dynamic_cast<const InputError*>(&error) != nullptr ? ExitStatus::bad_input : ExitStatus::failure;
}

/// What to tell the user.
inline const char* message_of(const std::exception& error) {
  if (dynamic_cast<const std::bad_alloc*>(&error) == nullptr) return error.what();
  return "out of memory; 'ringscan plan' shows what a run needs";
}

}  // namespace ringscan
