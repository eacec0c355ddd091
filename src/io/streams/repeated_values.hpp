#pragma once

#include <bitset>
#include <map>

#include "io/streams/ring_rows.hpp"

// Files in ringscan's own layout have no times, so repeated data are known by their values. Where two files
// overlap, one holds the opening samples of the other. No MPI; throws `InputError`.
namespace ringscan::streams {

/// The first run of unflagged values of a file's first usable detector that is not constant.
Opening read_opening(const FileSummary& file, const StreamsRequest& request);

/// Looks for the files' openings in their values as those are read, which spares a pass of its own.
class RepeatWatch {
 public:
  /// Both must outlive it.
  RepeatWatch(const std::vector<FileSummary>& files, const StreamsRequest& request);

  /// Refuses a part of `file` that another file repeats. The values are as they are stored.
  void check(const FileSummary& file, RowPart part, std::span<const double> values) const;

 private:
  static constexpr std::size_t kBits = 1 << 16;

  const StreamsRequest& request_;
  int64_t row_;  ///< The first usable one, which is the same in all files.
  /// Each opening's file, by the leading bits of its first value.
  std::multimap<uint32_t, const FileSummary*> files_by_key_;
  std::bitset<kBits> has_key_;
};

}  // namespace ringscan::streams
