#pragma once

#include <memory>

#include "io/streams/survey.hpp"
#include "model/scan/steady_rotor.hpp"

namespace ringscan {

/// Which of several equal parts of the input to read.
struct Share {
  int64_t part = 0;
  int64_t parts = 1;
  bool keeps_values = true;  ///< If not, each pass reads the files again.

  Slab of(int64_t total) const { return even_slab(total, part, parts); }
};

/// One share of the stream files. Segments and baselines do not depend on how many shares there are. Values
/// are in kelvin, and zero where flagged. No MPI; throws `InputError`.
class FileSource : public SampleSource, public Housekeeping {
 public:
  /// W and G are there if the survey says `simulated`.
  enum class Stream { total, white, sky };
  /// Makes `values` yield this stream.
  FileSource& showing(Stream stream) {
    shown_ = stream;
    return *this;
  }

  const Timeline& timeline() const override { return timeline_; }
  const RingLayout& layout() const { return layout_; }
  /// For each `Segment::index` of all shares, the half-years since the first sample. Empty if the files
  /// cannot tell. It may read all the files.
  virtual std::vector<int32_t> surveys() const = 0;
  /// One more than the highest `Segment::index` of all shares.
  virtual int64_t block_count() const = 0;
  void place(std::size_t segment, Placement& placement) override;
  Values values(std::size_t segment) override;

  /// What it may keep for each sample.
  static double sample_bytes(bool simulated) { return sizeof(double) + (simulated ? 2 * sizeof(float) : 0); }

 protected:
  /// One segment, as it is being read.
  struct Block {
    Placement& placement;
    std::span<double> total;
    std::span<float> white, sky;
  };
  /// Names a sample's place in its file, from its position in the segment.
  using PlaceOf = std::function<std::string(int64_t)>;

  /// Both must outlive it.
  FileSource(const StreamsRequest& request, const StreamsSurvey& survey)
      : request_(request), survey_(survey), timeline_{survey.grids}, flagger_(survey.flags, timeline_) {}

  /// Makes room for a share of this size, if it fits.
  void allocate(Share share, double samples, double baselines, double segments);
  virtual void read(std::size_t segment, const Block& block) = 0;
  /// Clears all that belongs to a flagged sample, and converts the values of the others with `factor`.
  /// Refuses any of those that has no weights or value, or is among the `undirected`.
  static void finish(const Block& block, double factor, std::span<const int64_t> undirected,
                     const PlaceOf& place_of);
  /// Of a rotor that turns evenly, at the rate of the settings or of the segment's file.
  RotorPhases steady_phases(std::size_t segment, Rotor rotor, const streams::FileSummary& file);

  const StreamsRequest& request_;
  const StreamsSurvey& survey_;
  Timeline timeline_;
  RingLayout layout_;
  Flagger flagger_;

 private:
  /// Where a segment's values lie in the arrays.
  Slab stored_at(std::size_t segment) const;

  Stream shown_ = Stream::total;
  bool keeps_values_ = true;
  Slab held_;  ///< The segments whose values are at hand.
  std::array<SteadyRotor, 2> rotors_;
  Placement unused_;
  Array<double> total_;
  Array<float> white_, sky_;
};

std::unique_ptr<FileSource> open_ring_files(const StreamsRequest& request, const StreamsSurvey& survey,
                                            Share share);
std::unique_ptr<FileSource> open_scan_files(const StreamsRequest& request, const StreamsSurvey& survey,
                                            Share share);

inline std::unique_ptr<FileSource> open_streams(const StreamsRequest& request, const StreamsSurvey& survey,
                                                Share share) {
  return (survey.files.front().is_own() ? open_ring_files : open_scan_files)(request, survey, share);
}

/// A file's velocity about the Sun, over that of light. Refuses one that no observer has.
Vec3 checked_orbit(Vec3 km_s, const std::string& place);

}  // namespace ringscan
