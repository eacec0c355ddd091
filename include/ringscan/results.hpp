#pragma once

#include <functional>
#include <map>

#include "ringscan/destriper.hpp"

// This file has what `Mapper` and `Simulation` have in common. Use all of it from one thread at a time.
namespace ringscan {

/// The caller can mend this error. The program would exit with status 2.
class BadInput : public Error {
 public:
  explicit BadInput(const std::string& message);
};

/// The call was given up, as `stop_when` asked on some rank. The object can be used again.
class Stopped : public Error {
 public:
  explicit Stopped(const std::string& message);
};

/// A dataset is an array in C order. Copies share their values.
struct Dataset {
  std::vector<std::int64_t> shape;
  std::span<const double> values;
  std::shared_ptr<const void> owner;  ///< The values live for as long as this does.
};

/// Every rank gets the whole of the results.
struct Results {
  std::map<std::string, Dataset> datasets;  ///< They are named as in maps.h5, such as "budget/gain".
  std::string summary;                      ///< This is JSON, with the names of summary.json.
};

/// Returns the warnings that calls have given since it was last called, on rank 0 of their communicators.
std::vector<std::string> take_warnings();
/// Lets long stages report on the standard error of rank 0. It is off at first.
void show_progress(bool shown);
/// Long calls ask `wanted` now and then, on each rank. It must not throw. An empty one never stops them.
void stop_when(std::function<bool()> wanted);

}  // namespace ringscan
