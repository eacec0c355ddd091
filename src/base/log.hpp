#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

namespace ringscan {

/// Lets this process write to standard error. The program turns it on for one rank; a library user's
/// process stays silent.
void enable_log(bool enabled);

/// The bytes of the well-formed UTF-8 character at the front of `text`, or 0 if there is none.
std::size_t utf8_length(std::string_view text);

/// Valid UTF-8 that cannot steer a terminal: stray bytes, and control characters but the newline, become
/// \xNN or \u00NN. Everything for the screen or for a text attribute passes through it.
std::string printable(std::string_view text);

void log_line(std::string_view text);
void log_warning(std::string_view text);
/// Warnings then go to `take` instead, unless it is null.
void divert_warnings(void (*take)(std::string));

/// Reports a long stage on standard error with the time left: one self-rewriting line on a terminal, a
/// plain line now and then elsewhere. A stage that ends within a second says nothing.
class Progress {
 public:
  Progress(std::string stage, std::int64_t total);
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress();

  /// It may throw; see `allow_interrupt`.
  void advance(std::int64_t steps = 1);

 private:
  using Clock = std::chrono::steady_clock;

  std::string stage_;
  std::int64_t total_;
  std::int64_t done_ = 0;
  bool outermost_;
  Clock::time_point start_ = Clock::now();
  double next_report_s_ = 1;
};

}  // namespace ringscan
