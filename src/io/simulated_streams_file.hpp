#pragma once

#include "io/map_files.hpp"
#include "io/settings.hpp"
#include "mapping/binner.hpp"

namespace ringscan {

/// Writes streams.h5 as the streams are made. Construction and `commit` are collective.
class SimulatedStreamsFile {
 public:
  /// Writes all that does not depend on the noise. Segments are in the order (ring, detector).
  SimulatedStreamsFile(const Comm& comm, const std::filesystem::path& path, const FileHeader& header,
                       const Settings& settings, Slab rings, const Samples& samples,
                       std::span<const float> sky);

  /// T and W of the next segment.
  void append(const SegmentValues<float>& values);
  void commit();

  /// The size of the file, but for a /sigma that varies.
  static double expected_bytes(const Settings& settings);

 private:
  /// Gathers a dataset's segments into blocks of rings, as one write a segment would be slow.
  template <class T>
  class Blocks {
   public:
    Blocks(Hdf5Writer& file, std::string name, const Shape& shape, Slab rings);
    void append(std::span<const T> segment);

   private:
    Hdf5Writer& file_;
    std::string name_;
    Shape shape_;
    Slab rings_;
    int64_t block_rings_;
    int64_t segments_ = 0;
    Array<T> block_;  ///< Shape (detectors, block_rings_, samples).
  };

  template <class T>
  void write_whole(const std::string& name, std::span<const T> values);
  void write_sigma(const Comm& comm, const Samples& samples);

  Shape shape_;
  Slab rings_;
  Hdf5Writer file_;
  Blocks<float> total_;
  Blocks<float> white_;
};

}  // namespace ringscan
