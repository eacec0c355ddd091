#pragma once

#include <map>
#include <memory>

#include "io/maps/window_reader.hpp"
#include "model/instrument/detector.hpp"

// The files of beams: b_lm, or a window B_l. No MPI; all of it throws `InputError`.
namespace ringscan {

/// Reads the b_lm of T, or of T, E and B, into HEALPix's convention, and logs how they were understood.
BeamHarmonics read_beam_harmonics(const std::string& path);

/// A file of any of these kinds. Each beam in it is read once, however many detectors have it.
class BeamFile {
 public:
  explicit BeamFile(std::string path);

  /// The frequency and the detector's name choose among several windows. If the detector `sees_polarisation`,
  /// the file's response to Q and U must agree with its efficiency, or be that of an ideal polariser, which
  /// is then given that efficiency.
  std::shared_ptr<const BeamHarmonics> beam_of(const Detector& detector, double frequency_ghz,
                                               bool sees_polarisation);

 private:
  std::string path_;
  bool holds_harmonics_;
  std::vector<WindowTable> windows_;
  /// By the table's index, and by the factor of E and B.
  std::map<std::pair<int, double>, std::shared_ptr<const BeamHarmonics>> beams_;
};

}  // namespace ringscan
