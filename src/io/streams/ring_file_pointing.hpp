#pragma once

#include "io/streams/recorded_scan.hpp"
#include "model/scan/attitudes.hpp"
#include "model/scan/pointing.hpp"
#include "model/scan/ring.hpp"

namespace ringscan::streams {

/// The best directions that a file in our own layout has: those of its simulated scan, its angles, or its
/// pixels' centres. No MPI; throws `InputError`.
class RingFilePointing final : public Pointing {
 public:
  /// Stokes weights need `polarised`, and a file without pixels. `part_of` says where a segment lies.
  RingFilePointing(RingRows& rows, bool polarised, std::function<RowPart(std::size_t)> part_of);

  void turn_to(std::size_t segment, Frame frame) override;
  Directions directions() override;
  /// If so, `directions` gives their centres.
  bool knows_only_pixels() const { return !circles_ && !has_angles_ && !summary_.has_recorded_scan; }
  void stokes_weights(std::span<float> q, std::span<float> u) override {
    attitudes_.stokes_weights({}, {}, q, u);
  }
  Orbit orbit() override;
  const std::vector<int64_t>& undirected() const { return attitudes_.lost(); }

 private:
  RingRows& rows_;
  const FileSummary& summary_;
  std::function<RowPart(std::size_t)> part_of_;
  bool has_angles_, has_psi_;
  std::optional<Hdf5Dataset> velocities_, circles_;
  std::optional<RingSampler> sampler_;
  std::optional<RecordedScan> scan_;
  Pointing* flown_ = nullptr;  ///< Of `scan_`.
  RowPart part_;
  Frame frame_ = Frame::ecliptic;
  Attitudes attitudes_;
  std::vector<Vec3> orbit_, anti_sun_;
  Array<double> x_, y_, z_;
};

}  // namespace ringscan::streams
