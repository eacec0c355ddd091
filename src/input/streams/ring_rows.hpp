#pragma once

#include <map>

#include "input/streams/summary.hpp"

namespace ringscan::streams {

/// The rings of one file's datasets. It reads a few at a time, as one call a ring would be slow.
class RingRows {
 public:
  /// Only the rings before `end` will be asked for.
  RingRows(const FileSummary& summary, int64_t end) : summary_(summary), file_(summary.path), end_(end) {}

  const FileSummary& summary() const { return summary_; }
  const Hdf5Reader& file() const { return file_; }

  /// Valid until another ring of this dataset and row is asked for.
  template <class T>
  std::span<const T> get(const std::string& name, int64_t row, int64_t ring) {
    const int64_t length = summary_.samples;
    auto& [rings, values] = std::get<Held<T>>(held_)[{name, row}];
    if (!rings.contains(ring)) {
      const int64_t ahead = std::min<int64_t>(1 << 15, (1 << 19) / std::ssize(summary_.detectors)) / length;
      rings = {ring, std::min(end_, ring + std::max<int64_t>(1, ahead))};
      values.resize(rings.size() * length);
      const Hdf5Dataset& source = dataset(name);
      if (source.shape().size() == 2) {
        source.read<T>({ring, 0}, {rings.size(), length}, values);
      } else {
        source.read<T>({row, ring, 0}, {1, rings.size(), length}, values);
      }
    }
    return std::span(values).subspan((ring - rings.begin) * length, length);
  }

  const Hdf5Dataset& dataset(const std::string& name) {
    if (!datasets_.contains(name)) datasets_.emplace(name, file_.dataset(name));
    return datasets_.at(name);
  }

 private:
  template <class T>
  using Held = std::map<std::pair<std::string, int64_t>, std::pair<Slab, Array<T>>>;

  const FileSummary& summary_;
  Hdf5Reader file_;
  int64_t end_;
  std::map<std::string, Hdf5Dataset> datasets_;
  std::tuple<Held<int32_t>, Held<float>, Held<double>> held_;
};

}  // namespace ringscan::streams
