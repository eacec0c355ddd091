#pragma once

#include "io/output/map_files.hpp"
#include "simulate/observation.hpp"

namespace ringscan {

/// Writes streams.h5 as the samples pass. Construction and `commit` are collective.
class StreamsFile {
 public:
  StreamsFile(const Comm& comm, const std::filesystem::path& path, const FileHeader& header,
              Observation& observation);

  /// Each takes the segments in order. Placements may come again.
  void append(std::size_t segment, const Placement& placement);
  void append(std::size_t segment, const SegmentValues<float>& total_and_white);
  void commit();

  /// The size of the file, but for a /sigma that varies.
  static double expected_bytes(const Mission& mission);

 private:
  /// Gathers a dataset's segments into blocks of rings or pieces, as one write a segment would be slow.
  template <class T>
  class Blocks {
   public:
    Blocks(Hdf5Writer& file, std::string name, const Shape& shape, int64_t length, Slab rings);
    void append(std::span<const T> segment);

   private:
    Hdf5Writer& file_;
    std::string name_;
    Shape shape_;
    int64_t length_;  ///< Of a segment; the last of a continuous scan may be shorter.
    Slab rings_;
    int64_t block_rings_;
    int64_t segments_ = 0;
    Array<T> block_;  ///< Shape (detectors, block_rings_, length_); empty if a block is one segment.
  };

  Observation& observation_;
  std::size_t placed_ = 0;
  Hdf5Writer file_;
  std::optional<Blocks<int32_t>> pixel_, crossing_pixel_;
  std::optional<Blocks<float>> total_, white_, sky_, q_, u_;
  std::optional<Blocks<double>> sigma_;
};

/// Copies what is asked of a simulated source into the file, if there is one.
class RecordedSource final : public SourceFilter {
 public:
  RecordedSource(SampleSource& source, StreamsFile* file) : SourceFilter(source), file_(file) {}

  void place(std::size_t segment, Placement& placement) override {
    SourceFilter::place(segment, placement);
    if (file_ != nullptr) file_->append(segment, placement);
  }
  Values values(std::size_t segment) override {
    const Values streams = SourceFilter::values(segment);
    if (file_ != nullptr) file_->append(segment, std::get<SegmentValues<float>>(streams));
    return streams;
  }

 private:
  StreamsFile* file_;
};

}  // namespace ringscan
