#pragma once

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

// The HDF5 reader and writer share these declarations, which keep <hdf5.h> out of the headers.
namespace ringscan {

/// This release writes this `format_version`, and reads none that is newer.
inline constexpr std::int64_t kFormatVersion = 1;

/// A dataset's extent, or a position or a count within it; the last axis varies fastest.
using Shape = std::vector<std::int64_t>;

/// Returns the product of the extents, or the largest integer if that overflows or an extent is negative.
std::int64_t element_count(const Shape& shape);

namespace hdf5 {

using Id = std::int64_t;

/// Returns HDF5's type for `T`, which is uint8_t, int32_t, int64_t, float or double.
template <class T>
Id native_type();

/// Owns an HDF5 identifier of any kind. The negative identifier that a failed call returns makes an empty
/// handle.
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
  /// Closes the object. Returns false if HDF5 could not finish with it, as when a file's last writes fail.
  bool close() noexcept;

 private:
  Id id_;
};

/// Stops HDF5 from printing its errors while this object lives, and then restores the host program's choice.
class SilencedErrors {
 public:
  SilencedErrors();
  SilencedErrors(const SilencedErrors&) = delete;
  SilencedErrors& operator=(const SilencedErrors&) = delete;
  ~SilencedErrors();

 private:
  int (*printer_)(Id, void*) = nullptr;
  void* printer_data_ = nullptr;
};

/// Returns the innermost cause of the HDF5 call that has just failed.
std::string last_error();

/// Returns file access properties for one process, without the locks that cluster file systems often lack.
Handle serial_access();

/// Says whether this is an HDF5 file with external links or datasets, which a copy elsewhere would not find.
bool needs_other_files(const std::string& path);

/// Returns a dataspace of this shape, which is a scalar one if `shape` is empty.
Handle make_space(const Shape& shape);

/// Returns a dataspace of extent `shape` with a block selected, or an empty handle if the block does not lie
/// inside.
Handle select_block(const Shape& shape, const Shape& start, const Shape& count);

/// Formats a shape for a message, as in "(4, 2160)".
std::string to_text(const Shape& shape);

}  // namespace hdf5
}  // namespace ringscan
