#include "io/streams/scan_file_pointing.hpp"

#include "io/streams/file_source.hpp"

namespace ringscan::streams {

void ScanFilePointing::turn_to(std::size_t segment, Frame frame) {
  const ScanPiece last = std::exchange(piece_, pieces_[segment]);
  const FileSummary& summary = *piece_.summary;
  if (last.summary != &summary) file_ = open_scan_file(summary.layout, summary.path, request_);
  const bool moved =
      std::exchange(frame_, frame) != frame || last.summary != &summary || last.samples != piece_.samples;
  if (moved) velocities_.clear();
  if (moved && request_.polarised) plate_.assign(file_->read_plate(piece_.samples), 4);
  if (!moved && file_->shares_attitudes()) return;
  file_->read_attitudes(piece_.row, piece_.samples, attitudes_);
  attitudes_.change_frame(summary.grid.frame, frame);
}

Orbit ScanFilePointing::orbit() {
  // The velocity is held for this long, in which the orbital dipole changes by 3 nK.
  constexpr double kStepSeconds = 60;
  const FileSummary& summary = *piece_.summary;
  const Slab samples = piece_.samples;
  const auto step = static_cast<int64_t>(std::clamp<double>(kStepSeconds / summary.sample_time_s, 1, 4096));
  const Rotation rotate = frame_rotation(summary.grid.frame, frame_);
  for (int64_t begin = samples.begin + step * std::ssize(velocities_); begin < samples.end; begin += step) {
    const int64_t middle = (begin + std::min(begin + step, samples.end) - 1) / 2;
    velocities_.push_back(rotate(checked_orbit(file_->orbital_velocity_km_s(middle).value(), summary.path)));
  }
  return {step, velocities_};
}

}  // namespace ringscan::streams
