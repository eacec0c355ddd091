#pragma once

#include <span>
#include <vector>

#include "base/mpi/comm.hpp"
#include "model/timeline/timeline.hpp"

namespace ringscan {

/// Groups the parts of detectors' streams that share an unknown zero level: those of one detector in one
/// file. A level may run on through several ranks, and each rank numbers only the levels that it meets.
class Levels {
 public:
  struct Part {
    int32_t series;  ///< This is the number that `series_of` gives the detector's stream.
    int32_t label;   ///< A series gets a new level wherever this changes. It is `Segment::series`.
  };

  /// A series' parts come in the order of time, on a rank and from rank to rank. All ranks must call it.
  Levels(const Comm& comm, std::span<const Part> parts);

  /// The number of this rank's levels.
  std::size_t count() const { return count_; }
  /// Whether all ranks together have more than one level.
  bool are_several() const { return are_several_; }
  /// The level of one of this rank's parts.
  int32_t of(std::size_t part) const { return level_of_[part]; }
  /// Whether an earlier part, on any rank, has the same level.
  bool continues(std::size_t part) const { return continues_[part]; }

  /// Turns this rank's sum for each of its levels into that of all ranks, which must call it together.
  void combine(std::span<double> sums) const;

 private:
  /// A series' first and last level on this rank, or -1.
  struct Ends {
    int32_t first = -1, last = -1;
    bool is_inherited = false;  ///< Its first level began on an earlier rank.
  };

  Comm comm_;
  std::vector<int32_t> level_of_;
  std::vector<bool> continues_;
  std::vector<Ends> ends_;
  std::size_t count_ = 0;
  bool are_several_ = false;
  bool span_ranks_ = false;  ///< Some level lies on more than one rank.
};

/// The number of the series that each of a rank's segments belongs to. All ranks must call it.
std::vector<int32_t> series_of(const Comm& comm, std::span<const Segment> segments);

}  // namespace ringscan
