#pragma once

#include <optional>

#include "io/streams/row_decoder.hpp"

namespace ringscan::streams {

/// An array with a row for each detector: a dataset, or a group in which TOAST has compressed the rows.
/// No MPI; throws `InputError`.
class StoredRows {
 public:
  StoredRows(const Hdf5Reader& file, const std::string& name);

  /// What bears the attributes, such as `units`.
  const Hdf5Object& object() const { return object_; }
  const Shape& shape() const { return shape_; }
  bool holds_integers() const { return integers_; }

  /// The shape must be (detectors, samples).
  void read(int64_t row, Slab samples, std::span<double> values);
  /// Values that do not fit are clipped.
  void read(int64_t row, Slab samples, std::span<int32_t> values);

 private:
  void open_compressed(const Hdf5Reader& file, const std::string& name);

  Hdf5Object object_;
  Shape shape_;
  bool integers_ = false;
  std::optional<Hdf5Dataset> dataset_;
  std::unique_ptr<RowDecoder> decoder_;
  /// A value is its row's offset, plus what is stored over its row's gain.
  std::vector<double> offsets_, gains_;
  std::vector<double> decoded_;
};

}  // namespace ringscan::streams
