#pragma once

#include <fmt/format.h>

#include <new>
#include <stdexcept>
#include <utility>

namespace ringscan {

/// The program's exit status. `resumable` means that the work stopped early and can be taken up again.
enum class ExitStatus { done = 0, failure = 1, bad_input = 2, resumable = 75 };

/// An error that the user can mend, in a setting or an input file. The message names the cause.
class InputError : public std::runtime_error {
 public:
  template <class... Args>
  explicit InputError(fmt::format_string<Args...> format, Args&&... args)
      : std::runtime_error(fmt::format(format, std::forward<Args>(args)...)) {}
};

/// An error that is not the input's fault, such as a full disk or a solve that does not converge.
class Failure : public std::runtime_error {
 public:
  template <class... Args>
  explicit Failure(fmt::format_string<Args...> format, Args&&... args)
      : std::runtime_error(fmt::format(format, std::forward<Args>(args)...)) {}
};

/// This is thrown when the library's caller has asked to abandon the running call.
class Interruption : public std::runtime_error {
 public:
  Interruption() : std::runtime_error("the call was interrupted") {}
};

inline ExitStatus exit_status_of(const std::exception& error) {
  if (dynamic_cast<const Interruption*>(&error) != nullptr) return ExitStatus::resumable;
  return dynamic_cast<const InputError*>(&error) != nullptr ? ExitStatus::bad_input : ExitStatus::failure;
}

/// Returns the text that tells the user of an error. It explains a `std::bad_alloc`, whose own text does not.
inline const char* message_of(const std::exception& error) {
  if (dynamic_cast<const std::bad_alloc*>(&error) == nullptr) return error.what();
  return "out of memory; 'ringscan plan' shows what a run needs";
}

}  // namespace ringscan
