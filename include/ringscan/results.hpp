#pragma once

#include <functional>
#include <map>

#include "ringscan/destriper.hpp"

// What `Mapper` and `Simulation` have in common. Use all of it from one thread at a time.
namespace ringscan {

/// An error that the caller can mend. The program would exit with status 2.
class BadInput : public Error {
 public:
  explicit BadInput(const std::string& message);
};

/// The call was given up, as `stop_when` asked on some rank. The object can be used again.
class Stopped : public Error {
 public:
  explicit Stopped(const std::string& message);
};

/// An array in C order. Copies share their values.
struct Dataset {
  std::vector<std::int64_t> shape;
  std::span<const double> values;
  std::shared_ptr<const void> owner;  ///< Keeps the values.
};

/// Whole on every rank.
struct Results {
  std::map<std::string, Dataset> datasets;  ///< By their names in maps.h5, as in "budget/gain".
  std::string summary;                      ///< JSON, with the names of summary.json.
};

/// The warnings that calls have given since the last time, on rank 0 of their communicators.
std::vector<std::string> take_warnings();
/// Lets long stages report on the standard error of rank 0. It is off at first.
void show_progress(bool shown);
/// Long calls ask `wanted` now and then, on each rank. It must not throw. An empty one never stops them.
void stop_when(std::function<bool()> wanted);

}  // namespace ringscan
