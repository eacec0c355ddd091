#pragma once

#include <memory>

#include "io/streams/summary.hpp"
#include "model/scan/attitudes.hpp"

namespace ringscan::streams {

/// One observation of a continuous scan, as another program wrote it. Row r is detector r of its summary. It
/// makes no MPI call, and throws `InputError`.
class ScanFile {
 public:
  virtual ~ScanFile() = default;

  virtual FileSummary summary() const = 0;
  /// Reads a detector's values, in the summary's unit.
  virtual void read_values(int64_t row, Slab samples, std::span<double> values) = 0;
  /// Sets the pixel of each flagged sample to -1.
  virtual void flag(int64_t row, Slab samples, std::span<int32_t> pixels) = 0;

  /// Returns how a detector is turned against the attitudes, and how it responds to polarisation.
  virtual Mount mount(int64_t row) const = 0;
  /// Says whether `read_attitudes` gives the same for every row.
  virtual bool shares_attitudes() const = 0;
  virtual void read_attitudes(int64_t row, Slab samples, Attitudes& attitudes) = 0;
  /// Returns the half-wave plate's angles in radians, or none if there is no plate.
  virtual std::span<const double> read_plate(Slab samples) = 0;
  /// Returns the observer's velocity about the solar system's barycentre, so without the Sun's own motion, in
  /// the frame of the file's pointing. It returns nothing if the file cannot tell.
  virtual std::optional<Vec3> orbital_velocity_km_s(int64_t sample) = 0;
};

/// Each of these opens one program's file. `request` must outlive the file.
std::unique_ptr<ScanFile> open_litebird_file(const std::string& path, const StreamsRequest& request);
std::unique_ptr<ScanFile> open_toast_file(const std::string& path, const StreamsRequest& request);

inline std::unique_ptr<ScanFile> open_scan_file(Layout layout, const std::string& path,
                                                const StreamsRequest& request) {
  return (layout == Layout::toast ? open_toast_file : open_litebird_file)(path, request);
}

/// Says whether a TOAST file has a detector that its own flag does not cut. If it has none, the rest of the
/// file may hold anything.
bool has_uncut_detector(const Hdf5Reader& toast_file);
/// Says whether a detector's name is one that TOAST's Demodulate gives.
bool is_demodulated(const std::string& detector_name);
/// Wraps a file of demodulated I, Q and U as one whose rows each see I + q Q + u U.
std::unique_ptr<ScanFile> mix_demodulated(std::unique_ptr<ScanFile> file, const StreamsRequest& request);

}  // namespace ringscan::streams
