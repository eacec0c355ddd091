#pragma once

#include "base/mpi/comm.hpp"
#include "model/scan/attitudes.hpp"
#include "model/timeline/housekeeping.hpp"
#include "model/timeline/sample_source.hpp"
#include "ringscan/mapper.hpp"

namespace ringscan {

/// A caller's stretches of samples, as a source. It checks their entries as it reads them.
class StretchSource final : public SampleSource, public Housekeeping {
 public:
  /// Collective.
  StretchSource(const Comm& comm, const MapGrid& grid, std::vector<SampleArrays> stretches,
                const MapperOptions& options);

  /// `values` then yields these, which must last as long. Collective.
  void show(std::span<const Reals> values);
  bool has_sigmas() const { return has_sigmas_; }
  /// The options' `prior`, or what the stretches decide in its place.
  bool has_prior() const { return has_prior_; }
  /// From the timeline's order of this rank's baselines to that of the stretches.
  Array<double> in_given_order(std::span<const double> baselines) const;

  const Timeline& timeline() const override { return timeline_; }
  void place(std::size_t segment, Placement& placement) override;
  Values values(std::size_t segment) override;

  void add_dipole_to(std::size_t segment, DipoleParts parts, std::span<double> values) override;
  RotorPhases phases(std::size_t segment, Rotor rotor) override;

 private:
  /// The part of a stretch that a segment is.
  struct Piece {
    std::size_t stretch;
    Slab samples;
    Slab baselines;               ///< Of all stretches, in their given order.
    std::size_t leader;           ///< The first of the stretches that share its telescope's pointing.
    std::vector<bool> flagged{};  ///< Empty if none is. It is known once the segment has been placed.
  };

  /// What was last derived from the caller's arrays, and serves the next detector on the same telescope.
  struct Derived {
    std::size_t leader;
    int64_t begin, end;
    bool operator==(const Derived&) const = default;
  };

  /// `latest` is this rank's last segment of the detector, whose time is moved to its end.
  void cut(std::size_t stretch, std::size_t leader, Segment& latest, bool optimal);
  /// Gives a detector a new `Segment::series`, and so a zero level, wherever a stretch does not go on from
  /// the last.
  void number_series();
  /// Puts the pieces of detectors that share a pointing side by side.
  void interleave();
  void find_pixels(const Piece& piece, Placement& placement);
  /// After the pixels.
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
  bool has_sigmas_ = false, has_prior_ = false;
  Timeline timeline_;
  std::vector<Piece> pieces_;
  std::span<const Reals> values_;

  Attitudes attitudes_;
  Phasors phasors_, plate_;
  std::optional<Derived> attitudes_of_, plate_of_;
  std::array<Array<double>, 3> doubles_;
  Array<float> floats_;
};

}  // namespace ringscan
