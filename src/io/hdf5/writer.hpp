#pragma once

#include <exception>
#include <filesystem>
#include <iterator>
#include <map>
#include <string>
#include <type_traits>
#include <variant>

#include "base/log.hpp"
#include "base/mpi/comm.hpp"
#include "io/hdf5/handle.hpp"
#include "io/hdf5/partial_file.hpp"

namespace ringscan {

/// Writes one HDF5 file from all ranks, through MPI-IO. The file appears under its name at `commit`, whole,
/// or it does not appear at all. Disk space is reserved before HDF5 uses it. Every rank must take part in the
/// construction, `create`, `commit` and the destruction, and every fault is a `CollectiveError` from one of
/// them.
///
///     Hdf5Writer file(comm, folder / "maps.h5", bytes);
///     file.set_attribute("nside", 256);
///     file.create<float>("/total", {stokes, pixels});
///     file.write("/total", {0, mine.begin}, {stokes, mine.size()}, values);
///     file.commit();
class Hdf5Writer {
 public:
  enum class Sync { no, to_disk };

  /// `expected_bytes` are reserved now, so that a disk that is too small is found at once. The file may
  /// outgrow them.
  Hdf5Writer(const Comm& comm, const std::filesystem::path& path, std::int64_t expected_bytes = 0);

  /// Sets an attribute of the root, at any time before `commit`. Only rank 0's value is stored. Text is made
  /// `printable`.
  void set_attribute(const std::string& name, std::string_view text) { attributes_[name] = printable(text); }
  void set_attribute(const std::string& name, double number) { attributes_[name] = number; }
  template <std::integral Integer>
  void set_attribute(const std::string& name, Integer number) {
    attributes_[name] = static_cast<std::int64_t>(number);
  }

  /// Creates a contiguous dataset and any groups in its name. Elements that no rank writes read as zero.
  template <class T>
  void create(const std::string& name, const Shape& shape) {
    create_dataset(name, shape, hdf5::native_type<T>());
  }

  /// Adds a float64 dataset whose elements all read as `value`, and which takes no space. Only rank 0's call
  /// has an effect.
  void create_constant(const std::string& name, const Shape& shape, double value) {
    constants_[name] = {shape, value};
  }

  /// Writes a block from a contiguous container, converting it to the dataset's type. Each rank may write any
  /// number of blocks on its own. It never throws, and a fault comes out of the next `create` or `commit`.
  template <class Values>
  void write(const std::string& name, const Shape& start, const Shape& count, const Values& values) {
    using T = std::remove_cvref_t<decltype(*std::data(values))>;
    write_block(name, start, count, hdf5::native_type<T>(), std::data(values), std::ssize(values));
  }

  /// Creates a dataset and fills all of it with rank 0's `values`. Every rank must call it.
  template <class Values>
  void write_from_root(const std::string& name, const Shape& shape, const Values& values) {
    create<std::remove_cvref_t<decltype(*std::data(values))>>(name, shape);
    if (comm_.is_root()) write(name, Shape(shape.size(), 0), shape, values);
  }

  /// Closes the file and gives it its name, replacing any older file. With `Sync::no` the file survives the
  /// death of the job, but perhaps not that of the machine. Either way, a write that failed on any rank is an
  /// error.
  void commit(Sync sync = Sync::to_disk);

 private:
  struct Dataset {
    hdf5::Handle handle;
    Shape shape;
    /// This is true once HDF5 has written to the dataset. It may then hold a buffer, which it would later
    /// write over a block that went past it.
    bool buffered = false;
  };
  struct Constant {
    Shape shape;
    double value = 0;
  };

  void create_dataset(const std::string& name, const Shape& shape, hdf5::Id type);
  void write_block(const std::string& name, const Shape& start, const Shape& count, hdf5::Id type,
                   const void* values, std::int64_t size) noexcept;
  /// Writes a block past HDF5 and the page cache, and returns true, if the block is one stretch of the file
  /// and that is faster.
  bool write_past_hdf5(const Dataset& dataset, const Shape& start, const Shape& count, hdf5::Id type,
                       const void* values);
  void add_attributes_and_constants() const;
  hdf5::Id checked(hdf5::Id result) const;
  void require_closed(bool closed) const;

  Comm comm_;
  hdf5::PartialFile partial_;
  hdf5::Handle file_;
  std::map<std::string, Dataset> datasets_;
  std::map<std::string, std::variant<std::string, std::int64_t, double>> attributes_;
  std::map<std::string, Constant> constants_;
  std::int64_t needed_bytes_;
  std::exception_ptr write_error_;
};

}  // namespace ringscan
