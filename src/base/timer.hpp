#pragma once

#include <chrono>
#include <map>
#include <string>

namespace ringscan {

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

/// The seconds charged to each stage since the last call or the start of the process, and the "total".
std::map<std::string, double> take_stage_seconds();

/// The most memory that this process has had resident.
double peak_memory_bytes();

}  // namespace ringscan
