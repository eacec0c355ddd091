#pragma once

#include <chrono>
#include <map>
#include <string>
#include <string_view>

namespace ringscan {

/// Measures the wall time since its construction.
class Stopwatch {
 public:
  double seconds() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_ = Clock::now();
};

/// Charges its lifetime to a named stage of this process. While an inner stage runs, the outer one
/// pauses, so the stages add up to the wall time that they cover.
class StageTimer {
 public:
  explicit StageTimer(const char* stage);
  StageTimer(const StageTimer&) = delete;
  StageTimer& operator=(const StageTimer&) = delete;
  ~StageTimer();

 private:
  const char* stage_;
  StageTimer* outer_;
  double inner_seconds_ = 0;
  Stopwatch watch_;
};

/// Returns the seconds charged to each stage since the last call or the start of the process, and starts
/// anew. The entry "total" is that whole time.
std::map<std::string, double> take_stage_seconds();

/// Returns a size from /proc/self/status, such as "VmRSS:", or 0 if the field is absent.
double process_status_bytes(std::string_view field);

/// Returns the most memory that this process has had resident.
double peak_memory_bytes();

}  // namespace ringscan
