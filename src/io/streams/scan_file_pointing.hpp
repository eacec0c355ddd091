#pragma once

#include "io/streams/scan_file.hpp"
#include "model/scan/pointing.hpp"

namespace ringscan::streams {

/// Says where a segment of a continuous scan lies in the files.
struct ScanPiece {
  const FileSummary* summary;
  int64_t row;
  Slab samples;
};

/// Gives the pointing of the files of TOAST or litebird_sim, which it opens in turn. Detectors that follow
/// each other over the same samples share the work on the boresight and the plate, which is all of the
/// trigonometry. It makes no MPI call, and throws `InputError`.
class ScanFilePointing final : public Pointing {
 public:
  /// `pieces` has an entry for each segment. It and `request` must outlive this object.
  ScanFilePointing(const std::vector<ScanPiece>& pieces, const StreamsRequest& request)
      : pieces_(pieces), request_(request) {}

  void turn_to(std::size_t segment, Frame frame) override;
  Directions directions() override { return attitudes_.beam(file_->mount(piece_.row)); }
  void stokes_weights(std::span<float> q, std::span<float> u) override {
    attitudes_.stokes_weights(file_->mount(piece_.row), plate_, q, u);
  }
  Orbit orbit() override;

  /// Returns the file of the segment that was last turned to.
  ScanFile& file() { return *file_; }
  /// Returns the segment's samples whose attitude gives no direction.
  const std::vector<int64_t>& undirected() const { return attitudes_.lost(); }

 private:
  const std::vector<ScanPiece>& pieces_;
  const StreamsRequest& request_;
  ScanPiece piece_{};
  Frame frame_ = Frame::ecliptic;
  std::unique_ptr<ScanFile> file_;
  Attitudes attitudes_;
  Phasors plate_;
  std::vector<Vec3> velocities_;
};

}  // namespace ringscan::streams
