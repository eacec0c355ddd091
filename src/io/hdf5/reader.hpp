#pragma once

#include <filesystem>
#include <span>
#include <string>
#include <vector>

#include "io/hdf5/handle.hpp"

// Reads HDF5 in one process. Every fault is an `InputError` that names the file and the object.
namespace ringscan {

/// A group or a dataset. It keeps its file open.
class Hdf5Object {
 public:
  /// For messages: "FILE" for the root, else "FILE, /name".
  std::string place() const { return name_.empty() ? path_ : path_ + ", " + name_; }
  const std::string& path() const { return path_; }

  bool has_attribute(const std::string& name) const;
  /// A string of fixed or variable length, or a number written out.
  std::string text(const std::string& attribute) const;
  /// A number of any type, or a string that holds one.
  double number(const std::string& attribute) const;
  std::int64_t integer(const std::string& attribute) const;

 protected:
  friend class Hdf5Reader;
  Hdf5Object(hdf5::Handle handle, std::string path, std::string name)
      : handle_(std::move(handle)), path_(std::move(path)), name_(std::move(name)) {}

  hdf5::Handle handle_;
  std::string path_;
  std::string name_;
};

/// `T` is uint8_t, int32_t, int64_t, float or double. Other stored types are converted, and integers that
/// do not fit are clipped.
class Hdf5Dataset : public Hdf5Object {
 public:
  const Shape& shape() const { return shape_; }
  bool holds_integers() const;

  /// Reads a block into `values`, which must have its size.
  template <class T>
  void read(const Shape& start, const Shape& count, std::span<T> values) const {
    read_block(start, count, hdf5::native_type<T>(), values.data(), std::ssize(values));
  }

  template <class T>
  std::vector<T> read_all() const {
    std::vector<T> values(whole_size(1));
    read<T>(Shape(shape_.size(), 0), shape_, values);
    return values;
  }

  std::vector<std::string> read_texts() const;

  /// For a table: a list of records with named columns.
  bool has_column(const std::string& column) const;
  std::vector<std::string> column_names() const;
  /// Row after row, where a cell is an array.
  std::vector<double> number_column(const std::string& column) const;
  std::vector<std::string> text_column(const std::string& column) const;

 private:
  friend class Hdf5Reader;
  Hdf5Dataset(hdf5::Handle handle, std::string path, std::string name);

  void read_block(const Shape& start, const Shape& count, hdf5::Id type, void* values,
                  std::int64_t size) const;
  /// The number of elements times `width`; refuses one too large to read at once.
  std::int64_t whole_size(std::int64_t width) const;
  hdf5::Handle column_type(const std::string& column) const;
  void read_column(const std::string& column, hdf5::Id cell_type, void* cells) const;

  Shape shape_;
};

/// A file, and the attributes of its root. Names are paths from the root, with or without the first slash.
class Hdf5Reader : public Hdf5Object {
 public:
  explicit Hdf5Reader(const std::filesystem::path& path);

  bool has(const std::string& name) const;
  bool has_group(const std::string& name) const;
  /// The names in a group, in alphabetical order; none if it is missing.
  std::vector<std::string> members(const std::string& group) const;
  Hdf5Dataset dataset(const std::string& name) const;
  /// A group or a dataset, for its attributes.
  Hdf5Object object(const std::string& name) const;
};

/// Refuses a file whose `format_version` is above `kFormatVersion`. One without the attribute passes.
void require_known_format(const Hdf5Reader& file);

}  // namespace ringscan
