#pragma once

#include <map>

#include "io/streams/summary.hpp"

namespace ringscan::streams {

/// A run of one detector's samples, counted through all the rings of its file.
struct RowPart {
  int64_t row = 0;
  Slab samples;
};

/// Reads samples from the datasets of one file in ringscan's own layout. It reads ahead, because one call to
/// HDF5 for each ring would be slow.
class RingRows {
 public:
  /// Only the samples before `end` will be asked for.
  RingRows(const FileSummary& summary, int64_t end) : summary_(summary), file_(summary.path), end_(end) {}

  const FileSummary& summary() const { return summary_; }
  const Hdf5Reader& file() const { return file_; }

  /// Returns a part of a dataset. It is valid until another part of that dataset is asked for.
  template <class T>
  std::span<const T> get(const std::string& name, RowPart part) {
    const auto [row, samples] = part;
    const int64_t ahead =
        std::min<int64_t>(1 << 15, (1 << 19) / std::ssize(summary_.detectors)) / samples.size();
    // Rows that are not read ahead share a buffer.
    auto& [held, values] = std::get<Held<T>>(held_)[{name, ahead > 1 ? row : -1}];
    if (held.row != row || overlap(held.samples, samples) != samples) {
      held = {row,
              {samples.begin, std::min(end_, samples.begin + std::max<int64_t>(1, ahead) * samples.size())}};
      values.resize(held.samples.size());
      read_flat<T>(dataset(name), row * summary_.samples_per_detector() + samples.begin, values);
    }
    return std::span(values).subspan(samples.begin - held.samples.begin, samples.size());
  }

  const Hdf5Dataset& dataset(const std::string& name) {
    if (!datasets_.contains(name)) datasets_.emplace(name, file_.detector_rows(name));
    return datasets_.at(name);
  }

 private:
  template <class T>
  using Held = std::map<std::pair<std::string, int64_t>, std::pair<RowPart, Array<T>>>;

  /// Fills `values` from the flattened dataset, starting at its element `first`, in the largest rectangular
  /// blocks that fit.
  template <class T>
  static void read_flat(const Hdf5Dataset& source, int64_t first, std::span<T> values) {
    const Shape& shape = source.shape();
    while (!values.empty()) {
      Shape start(shape.size()), count(shape.size(), 1);
      int64_t stride = 1, size = 1;
      for (auto axis = std::ssize(shape) - 1; axis >= 0; stride *= shape[axis--]) {
        start[axis] = first / stride % shape[axis];
        if (size < stride) continue;  // An inner axis is not taken whole.
        count[axis] = std::min(shape[axis] - start[axis], std::ssize(values) / stride);
        size *= count[axis];
      }
      source.read<T>(start, count, values.first(size));
      first += size;
      values = values.subspan(size);
    }
  }

  const FileSummary& summary_;
  Hdf5Reader file_;
  int64_t end_;
  std::map<std::string, Hdf5Dataset> datasets_;
  std::tuple<Held<int32_t>, Held<float>, Held<double>> held_;
};

}  // namespace ringscan::streams
