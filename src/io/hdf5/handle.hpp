#pragma once

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

// What the HDF5 reader and writer share. <hdf5.h> stays out of the headers.
namespace ringscan {

/// The `format_version` that this release writes, and the newest that it reads.
inline constexpr std::int64_t kFormatVersion = 1;

/// A dataset's extent, or a position or a count within it; the last axis varies fastest.
using Shape = std::vector<std::int64_t>;

/// The product of the extents; the largest integer if that overflows.
std::int64_t element_count(const Shape& shape);

namespace hdf5 {

using Id = std::int64_t;

/// `T` is uint8_t, int32_t, int64_t, float or double.
template <class T>
Id native_type();

/// Owns an identifier of any kind. A negative one, which a failed call returns, is empty.
class Handle {
 public:
  explicit Handle(Id id = -1) : id_(id) {}
  Handle(Handle&& other) noexcept : id_(std::exchange(other.id_, -1)) {}
  Handle& operator=(Handle&& other) noexcept {
    std::swap(id_, other.id_);
    return *this;
  }
  ~Handle() { close(); }

  Id raw() const { return id_; }
  explicit operator bool() const { return id_ >= 0; }
  /// False if HDF5 could not finish with the object, as when a file's last writes fail.
  bool close() noexcept;

 private:
  Id id_;
};

/// Stops HDF5 printing its errors while this object lives; a host program's choice is then restored.
class Quiet {
 public:
  Quiet();
  Quiet(const Quiet&) = delete;
  Quiet& operator=(const Quiet&) = delete;
  ~Quiet();

 private:
  int (*printer_)(Id, void*) = nullptr;
  void* printer_data_ = nullptr;
};

/// The innermost cause of the call that has just failed.
std::string last_error();

/// Access for one process, without the file locks that cluster file systems often lack.
Handle serial_access();

/// Whether this is an HDF5 file with external links or datasets, which a copy elsewhere would not find.
bool needs_other_files(const std::string& path);

/// A scalar space if `shape` is empty.
Handle make_space(const Shape& shape);

/// The space of a dataset of extent `shape`, with a block selected. Empty if the block is not inside.
Handle select_block(const Shape& shape, const Shape& start, const Shape& count);

/// As in "(4, 2160)".
std::string to_text(const Shape& shape);

}  // namespace hdf5
}  // namespace ringscan
