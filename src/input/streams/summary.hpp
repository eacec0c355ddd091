#pragma once

#include <optional>
#include <string>
#include <vector>

#include "formats/hdf5/reader.hpp"
#include "input/streams/request.hpp"

// What every rank must know of each input file before the work is shared out.
namespace ringscan::streams {

/// The first two are ringscan's own.
enum class Layout { rings, continuous, litebird, toast, no_streams };

struct Unit {
  double kelvin = 1;
  TemperatureScale scale = TemperatureScale::cmb;
};

/// Plain values, so that they travel as bytes. A number that the file does not give is zero.
struct FileFacts {
  Layout layout = Layout::rings;
  std::int64_t rings = 0;
  std::int64_t samples = 0;  ///< Of one ring, or of one detector's whole scan.
  Grid grid{.level = 0};     ///< The level is zero where the pointing is not pixels; the frame always counts.
  int crossing_level = 0;
  Unit unit;
  double frequency_ghz = 0;
  double sample_time_s = 0;
  double spin_period_s = 0;                   ///< Of a continuous scan.
  double plate_rpm = 0, plate_phase_deg = 0;  ///< Of one in our own layout.
  double start_s = 0;
  int series_rings = 0;                   ///< In each independent series of its noise; 0 for one series.
  int spins = 0;                          ///< Averaged into a ring.
  std::optional<NoiseSpectrum> common{};  ///< Of a signal in all detectors.
  bool has_sigma = false;
  bool has_polarisation = false;
  bool simulated = false;
  bool has_velocity = false;
  bool has_orbital_dipole = false;  ///< Of a simulation's W and G.
  bool has_noise_factors = false;   ///< A simulation's flags.table has scaled its E.
  double cmb_k = kMeasuredCmbKelvin;
  bool plate_in_doubt = false;   ///< The half-wave plate's first angle is assumed, and may be wrong.
  bool lacks_intensity = false;  ///< Only demodulated Q and U were stored, so I reads as zero.

  bool is_own() const { return layout == Layout::rings || layout == Layout::continuous; }
  std::int64_t samples_per_detector() const { return std::max<std::int64_t>(rings, 1) * samples; }
};

struct DetectorFacts {
  bool usable = true;
  double sigma_k = 0;  ///< In a peer's file, on the file's temperature scale.
  std::optional<NoiseSpectrum> noise;
  double frequency_ghz = 0;           ///< Zero where the file gives none, or one for all.
  std::optional<std::uint32_t> id{};  ///< Keys random flags in place of its row.
};

struct FileSummary : FileFacts {
  std::string path;
  std::vector<DetectorFacts> detectors;
  std::vector<std::string> names;
  std::vector<Slab> stretches;  ///< The parts of a peer's scan that lie between its gaps.
  /// Takes the file's values, and its kelvins, to those of the output. Set by `adopt_conventions`.
  double value_factor = 1;
  double scale_factor = 1;
  double cmb_in_values = 0;  ///< The CMB's temperature as a fluctuation, in the unit of the values.
  std::vector<std::string> warnings = {};  ///< Of this file, without its name.
  std::vector<double> resumptions_s = {};  ///< When each stretch after the first begins.

  std::uint32_t id_of(std::int64_t row) const { return detectors[row].id.value_or(row); }
};

/// The rows of the detectors that are to be mapped.
std::vector<std::int64_t> usable_rows(const FileSummary& file);
std::int64_t usable_samples(const std::vector<FileSummary>& files);

/// Each rank looks into its share of `input.streams`, and all learn the result. Files with nothing to map
/// are left out; that, and the files' warnings, are logged. Collective.
std::vector<FileSummary> summarise_files(const Comm& comm, const StreamsRequest& request);

/// The setting input.unit if given, else the object's attribute `units`. A bare K is thermodynamic.
Unit unit_of(const Hdf5Object& values, const StreamsRequest& request);

void require_same_shape(const Hdf5Object& object, const Shape& found, const Shape& shape);
/// Refuses a dataset that has not this shape.
Hdf5Dataset shaped(const Hdf5Reader& file, const std::string& name, const Shape& shape);
/// Refuses parameters that give no spectrum. A knee of zero is white noise.
NoiseSpectrum checked_spectrum(NoiseSpectrum spectrum, const std::string& place);

/// False for NaN and infinity, and for markers of missing data such as HEALPix's UNSEEN.
inline bool is_measurement(double value) {
  return std::abs(value) < 1e29;
}

}  // namespace ringscan::streams
