#pragma once

#include <span>
#include <string>

#include "base/array.hpp"
#include "base/slab.hpp"

namespace ringscan {

/// A long array of one rank, held in memory or in a scratch file. The file has no name, so it goes away
/// however the process ends. Throws `Failure` where the disk does.
class BlockStore {
 public:
  /// Both kinds start as zeros.
  explicit BlockStore(int64_t size) : values_(size, 0) {}
  BlockStore(int64_t size, const std::string& scratch_folder);
  BlockStore(const BlockStore&) = delete;
  BlockStore& operator=(const BlockStore&) = delete;
  ~BlockStore();

  /// Returns some of the values, which are valid until the next `open`.
  std::span<double> open(Slab range);
  /// Keeps the changes to what was last opened.
  void save();

 private:
  template <class Transfer>
  void transfer(Transfer call, const char* verb);

  int file_ = -1;
  std::string folder_;
  Array<double> values_;  ///< This holds the whole array, or with a file the part that is open.
  Slab opened_;
};

}  // namespace ringscan
