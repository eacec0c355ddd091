#include "base/timer.hpp"

#include <cstdlib>
#include <fstream>
#include <utility>

namespace ringscan {
namespace {

thread_local StageTimer* running = nullptr;
thread_local std::map<std::string, double> stage_seconds;
Stopwatch since_last_report;

}  // namespace

StageTimer::StageTimer(const char* stage) : stage_(stage), outer_(std::exchange(running, this)) {}

StageTimer::~StageTimer() {
  const double seconds = watch_.seconds();
  stage_seconds[stage_] += seconds - inner_seconds_;
  if (outer_ != nullptr) outer_->inner_seconds_ += seconds;
  running = outer_;
}

std::map<std::string, double> take_stage_seconds() {
  stage_seconds["total"] = std::exchange(since_last_report, {}).seconds();
  return std::exchange(stage_seconds, {});
}

double process_status_bytes(std::string_view field) {
  std::ifstream status("/proc/self/status");
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with(field)) return 1024 * std::strtod(line.c_str() + field.size(), nullptr);
  }
  return 0;
}

double peak_memory_bytes() {
  // getrusage would count the peak of the launcher that this process was forked from.
  return process_status_bytes("VmHWM:");
}

}  // namespace ringscan
