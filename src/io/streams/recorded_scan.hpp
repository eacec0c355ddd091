#pragma once

#include "io/streams/ring_rows.hpp"
#include "model/scan/continuous_pointing.hpp"

namespace ringscan::streams {

/// Recomputes the pointing of the continuous scan that a file was simulated with, from the file's /scan. It
/// makes no MPI call, and throws `InputError`.
class RecordedScan {
 public:
  RecordedScan(const Hdf5Reader& file, const FileSummary& summary);

  /// Returns the pointing of a part of a detector's samples. It is valid until the next call.
  Pointing& turned_to(RowPart part, Frame frame);

 private:
  ScanStrategy scan_;
  std::vector<Detector> detectors_;
  Timeline part_;
  std::optional<ContinuousPointing> pointing_;
};

}  // namespace ringscan::streams
