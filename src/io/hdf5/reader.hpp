#pragma once

#include <filesystem>
#include <span>
#include <string>
#include <vector>

#include "io/hdf5/handle.hpp"

// These classes read HDF5 in one process. Every fault is an `InputError` that names the file and the object.
namespace ringscan {

/// A group or a dataset with its attributes. It keeps its file open.
class Hdf5Object {
 public:
  /// Names the object for a message, as "FILE" for the root and otherwise as "FILE, /name".
  std::string place() const { return name_.empty() ? path_ : path_ + ", " + name_; }
  const std::string& path() const { return path_; }

  bool has_attribute(const std::string& name) const;
  /// Returns an attribute that is a string of fixed or variable length. A number is written out as text.
  std::string text(const std::string& attribute) const;
  /// Returns an attribute that is a number of any type, or a string that holds one.
  double number(const std::string& attribute) const;
  std::int64_t integer(const std::string& attribute) const;
  /// These return `absent` if the object lacks the attribute.
  std::string text_or(const std::string& attribute, const std::string& absent = "") const {
    return has_attribute(attribute) ? text(attribute) : absent;
  }
  double number_or(const std::string& attribute, double absent) const {
    return has_attribute(attribute) ? number(attribute) : absent;
  }

 protected:
  friend class Hdf5Reader;
  Hdf5Object(hdf5::Handle handle, std::string path, std::string name)
      : handle_(std::move(handle)), path_(std::move(path)), name_(std::move(name)) {}

  hdf5::Handle handle_;
  std::string path_;
  std::string name_;
};

/// A dataset, which is read as uint8_t, int32_t, int64_t, float or double. Other stored types are converted,
/// and integers that do not fit are clipped.
class Hdf5Dataset : public Hdf5Object {
 public:
  const Shape& shape() const { return shape_; }
  bool holds_integers() const;

  /// Reads the block of extent `count` that begins at `start` into `values`, which must have the block's
  /// size.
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

  /// This and the other functions on columns treat the dataset as a table, which is a list of records with
  /// named members.
  bool has_column(const std::string& column) const;
  std::vector<std::string> column_names() const;
  /// Returns a column's numbers. If each cell is an array, the arrays follow each other row by row.
  std::vector<double> number_column(const std::string& column) const;
  std::vector<std::string> text_column(const std::string& column) const;

 private:
  friend class Hdf5Reader;
  Hdf5Dataset(hdf5::Handle handle, std::string path, std::string name);

  void read_block(const Shape& start, const Shape& count, hdf5::Id type, void* values,
                  std::int64_t size) const;
  /// Returns the number of elements times `width`, and refuses a dataset that is too large to read at once.
  std::int64_t whole_size(std::int64_t width) const;
  hdf5::Handle column_type(const std::string& column) const;
  void read_column(const std::string& column, hdf5::Id cell_type, void* cells) const;

  Shape shape_;
};

/// An open file, whose attributes are those of its root. Names are paths from the root, with or without the
/// first slash.
class Hdf5Reader : public Hdf5Object {
 public:
  explicit Hdf5Reader(const std::filesystem::path& path);

  bool has(const std::string& name) const;
  bool has_group(const std::string& name) const;
  /// Returns the names in a group in alphabetical order, or none if the group is missing.
  std::vector<std::string> members(const std::string& group) const;
  Hdf5Dataset dataset(const std::string& name) const;
  /// Opens a dataset whose first axis counts detectors and whose second is time. It is meant to be read a
  /// short stretch of every detector in turn, and so keeps each detector's latest chunks inflated.
  Hdf5Dataset detector_rows(const std::string& name) const;
  /// Opens a group or a dataset for the sake of its attributes.
  Hdf5Object object(const std::string& name) const;
};

/// Refuses a file whose `format_version` is above `kFormatVersion`. A file without the attribute passes.
void require_known_format(const Hdf5Reader& file);

}  // namespace ringscan
