#pragma once

#include "base/mpi/comm.hpp"
#include "model/scan/attitudes.hpp"
#include "model/timeline/housekeeping.hpp"
#include "model/timeline/sample_source.hpp"
#include "ringscan/mapper.hpp"
#include "run/pipeline/input.hpp"

namespace ringscan {

/// This source yields a caller's stretches of samples, and checks their entries as it reads them. Once a
/// segment has been placed, `values` reads none of its arrays but the values.
class ArraySource final : public SampleSource, public Housekeeping, public PipelineInput {
 public:
  /// All ranks must construct it.
  ArraySource(const Comm& comm, const MapGrid& grid, std::vector<SampleArrays> stretches,
              const MapperOptions& options);

  /// Has `values` yield these arrays, which must last until the next call. All ranks must call it.
  void show(std::span<const Reals> values);
  /// Returns the options' `prior`, or what the stretches decide in its place.
  bool has_prior() const { return has_prior_; }
  /// Brings this rank's baselines from the order of the timeline into that of the stretches.
  Array<double> in_given_order(std::span<const double> baselines) const;

  SampleSource& placements() override { return *this; }
  Housekeeping& housekeeping() override { return *this; }

  const Timeline& timeline() const override { return timeline_; }
  void place(std::size_t segment, Placement& placement) override;
  Values values(std::size_t segment) override;

  void add_dipole_to(std::size_t segment, DipoleParts parts, std::span<double> values) override;
  RotorPhases phases(std::size_t segment, Rotor rotor) override;

 private:
  /// A piece is the part of a stretch that makes one segment.
  struct Piece {
    std::size_t stretch;
    Slab samples;
    Slab baselines;               ///< These count through all stretches, in their given order.
    std::size_t leader;           ///< This is the first stretch that has the same telescope's pointing.
    std::vector<bool> flagged{};  ///< Placing the segment sets it, or leaves it empty without flags.
  };

  /// This names the samples whose attitudes or plate angles are at hand for the telescope's next detector.
  struct TelescopeSamples {
    std::size_t leader;
    int64_t begin, end;
    bool operator==(const TelescopeSamples&) const = default;
  };

  /// Cuts a stretch into segments. `latest` is this rank's last segment of the detector, whose time is moved
  /// to its end.
  void cut(std::size_t stretch, std::size_t leader, Segment& latest, bool optimal);
  /// Gives a detector a new `Segment::series`, and so a zero level, wherever a stretch does not go on from
  /// the last.
  void number_series();
  /// Puts the pieces of detectors that share a pointing side by side.
  void interleave();
  void find_pixels(const Piece& piece, Placement& placement);
  /// Finds the weights of Q and U, from the attitudes that `find_pixels` has left.
  void find_weights(const Piece& piece, Placement& placement);
  void turn_to(const Piece& piece);
  /// Copies the piece's entries, which must lie within the limits unless they are flagged. Returns whether
  /// all do.
  template <class T>
  bool read(const Piece& piece, const Reals& array, const char* name, double least, double most,
            Array<T>& to);
  std::string place_of(const Piece& piece, const char* name, int64_t sample) const;

  Comm comm_;
  std::vector<SampleArrays> stretches_;
  bool ring_ordering_;
  bool has_prior_ = false;
  Timeline timeline_;
  std::vector<Piece> pieces_;
  std::span<const Reals> values_;

  Attitudes attitudes_;
  Phasors phasors_, plate_;
  std::optional<TelescopeSamples> attitudes_of_, plate_of_;
  std::array<Array<double>, 3> doubles_;
  Array<float> floats_;
};

}  // namespace ringscan
