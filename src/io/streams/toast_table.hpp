#pragma once

#include "io/streams/json_attributes.hpp"

namespace ringscan::streams {

/// Reads the rows of a TOAST table that belong to the given detectors, in the order of those. It throws
/// `InputError`.
class ToastTable {
 public:
  ToastTable(const Hdf5Reader& file, const std::string& name, const std::string& name_column,
             const std::vector<JsonRecord>& detectors);

  const Hdf5Dataset& dataset() const { return table_; }
  bool has(const std::string& column) const { return table_.has_column(column); }
  /// Returns `width` numbers of a column for each detector, converted to radians, hertz or K s^1/2.
  std::vector<double> numbers(const std::string& column, std::size_t width = 1) const;

 private:
  Hdf5Dataset table_;
  std::size_t row_count_ = 0;
  std::vector<std::size_t> rows_;
  std::vector<std::string> description_;
};

}  // namespace ringscan::streams
