#pragma once

#include "io/streams/recorded_scan.hpp"
#include "model/scan/attitudes.hpp"
#include "model/scan/pointing.hpp"
#include "model/scan/ring.hpp"

namespace ringscan::streams {

/// Gives the best directions that a file in ringscan's own layout has. Those are the beam circles or the scan
/// of its simulation, its angles, or at worst its pixels' centres. It makes no MPI call, and throws
/// `InputError`.
class RingFilePointing final : public Pointing {
 public:
  /// `stokes_weights` may be called only if `polarised` is set and the file has no pixels. `part_of` says
  /// where a segment lies in the file.
  RingFilePointing(RingRows& rows, bool polarised, std::function<RowPart(std::size_t)> part_of);

  void turn_to(std::size_t segment, Frame frame) override;
  Directions directions() override;
  /// Says whether the file has nothing but pixels, in which case `directions` gives their centres.
  bool knows_only_pixels() const { return !circles_ && !has_angles_ && !summary_.has_recorded_scan; }
  void stokes_weights(std::span<float> q, std::span<float> u) override {
    attitudes_.stokes_weights({}, {}, q, u);
  }
  Orbit orbit() override;
  /// Returns the segment's samples whose angles give no direction.
  const std::vector<int64_t>& undirected() const { return attitudes_.lost(); }

 private:
  RingRows& rows_;
  const FileSummary& summary_;
  std::function<RowPart(std::size_t)> part_of_;
  bool has_angles_, has_psi_;
  std::optional<Hdf5Dataset> velocities_, circles_;
  std::optional<RingSampler> sampler_;
  std::optional<RecordedScan> scan_;
  Pointing* recorded_pointing_ = nullptr;  ///< This points into `scan_` if the file has a recorded scan.
  RowPart part_;
  Frame frame_ = Frame::ecliptic;
  Attitudes attitudes_;
  std::vector<Vec3> orbit_, anti_sun_;
  Array<double> x_, y_, z_;
};

}  // namespace ringscan::streams
