#pragma once

#include "io/streams/ring_rows.hpp"
#include "model/scan/continuous_pointing.hpp"

namespace ringscan::streams {

/// The continuous scan that a file was simulated with, flown again from its /scan. No MPI; throws
/// `InputError`.
class RecordedScan {
 public:
  RecordedScan(const Hdf5Reader& file, const FileSummary& summary);

  /// Valid until the next call.
  Pointing& turned_to(RowPart part, Frame frame);

 private:
  ScanStrategy scan_;
  std::vector<Detector> detectors_;
  Timeline part_;
  std::optional<ContinuousPointing> pointing_;
};

}  // namespace ringscan::streams
