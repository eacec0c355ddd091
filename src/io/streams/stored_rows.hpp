#pragma once

#include <optional>

#include "io/streams/row_decoder.hpp"

namespace ringscan::streams {

/// An array with a row for each detector, stored as a dataset or as a group in which TOAST has compressed the
/// rows. It makes no MPI call, and throws `InputError`.
class StoredRows {
 public:
  StoredRows(const Hdf5Reader& file, const std::string& name);

  /// Returns the HDF5 object that has the array's attributes, such as `units`.
  const Hdf5Object& object() const { return object_; }
  const Shape& shape() const { return shape_; }
  bool holds_integers() const { return integers_; }

  /// Reads a slice of a row. The array must have the shape (detectors, samples).
  void read(int64_t row, Slab samples, std::span<double> values);
  /// Reads a slice of a row as integers, and clips values that do not fit.
  void read(int64_t row, Slab samples, std::span<int32_t> values);

 private:
  void open_compressed(const Hdf5Reader& file, const std::string& name);

  /// A plain dataset is opened before `object_`, since the first to open it sizes its cache.
  std::optional<Hdf5Dataset> dataset_;
  Hdf5Object object_;
  Shape shape_;
  bool integers_ = false;
  std::unique_ptr<RowDecoder> decoder_;
  /// A decoded number is divided by its row's gain, and its row's offset is then added.
  std::vector<double> offsets_, gains_;
  std::vector<double> decoded_;
};

}  // namespace ringscan::streams
