#pragma once

#include <bitset>
#include <map>

#include "io/streams/ring_rows.hpp"

// Files in ringscan's own layout have no times, so repeated data are recognised by their values. Where two
// files overlap, one holds the opening samples of the other. Nothing here makes an MPI call, and errors are
// `InputError`.
namespace ringscan::streams {

/// Returns the first run of values of a file's first usable detector that is not constant and is mostly
/// unflagged.
Opening read_opening(const FileSummary& file, const StreamsRequest& request);

/// Looks for each file's opening in the other files' values while those are read, which spares a separate
/// pass.
class RepeatedDataCheck {
 public:
  /// `files` and `request` must outlive this object.
  RepeatedDataCheck(const std::vector<FileSummary>& files, const StreamsRequest& request);

  /// Refuses a part of `file` that another file repeats. `values` are in the file's own unit.
  void check(const FileSummary& file, RowPart part, std::span<const double> values) const;

 private:
  static constexpr std::size_t kBits = 1 << 16;

  const StreamsRequest& request_;
  int64_t row_;  ///< The first usable row is watched, which is the same in all files.
  /// This finds each opening's file by the leading bits of the opening's first value.
  std::multimap<uint32_t, const FileSummary*> files_by_key_;
  std::bitset<kBits> has_key_;
};

}  // namespace ringscan::streams
