#pragma once

#include <memory>
#include <span>

#include "base/error.hpp"
#include "base/slab.hpp"
#include "io/hdf5/reader.hpp"

// These classes undo the ways in which TOAST compresses a detector's row. They make no MPI call, and throw
// `InputError`.
namespace ringscan::streams {

/// Rows that were compressed one by one, and laid end to end in a dataset of bytes.
struct CompressedRows {
  Hdf5Dataset bytes;
  std::vector<Slab> ranges;  ///< Each row takes this range of `bytes`.
  int64_t samples = 0;       ///< Each row has this many samples.

  /// Fills as much of `buffer` as the row has from the byte `position` on, advances `position`, and returns
  /// the number of bytes.
  int64_t fetch(int64_t row, int64_t& position, std::span<uint8_t> buffer) const {
    const int64_t count = std::clamp<int64_t>(ranges[row].size() - position, 0, std::ssize(buffer));
    if (count > 0) bytes.read({ranges[row].begin + position}, {count}, buffer.first(count));
    position += count;
    return count;
  }

  InputError damage(int64_t row, std::string_view cause) const {
    return InputError("{}, row {}: is damaged: {}", bytes.place(), row, cause);
  }
};

/// Decodes slices of compressed rows. It remembers its place in each row, so reading a row slice after slice
/// decodes it once.
class RowDecoder {
 public:
  virtual ~RowDecoder() = default;
  virtual void read(int64_t row, Slab samples, std::span<double> values) = 0;
};

/// Returns a decoder that gives the integers stored in FLAC rows. If there are two channels, they are the low
/// and the high half of 64 bits.
std::unique_ptr<RowDecoder> flac_decoder(CompressedRows rows);
/// Returns a decoder for rows that are the bytes of a NumPy array of the named `type`, either plain or
/// gzipped.
std::unique_ptr<RowDecoder> byte_decoder(CompressedRows rows, const std::string& type, bool gzipped);

}  // namespace ringscan::streams
