#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "io/hdf5/reader.hpp"
#include "io/streams/request.hpp"
#include "sphere/grids/map_resolution.hpp"

// What every rank must know of each input file before the work is shared out.
namespace ringscan::streams {

/// The first two are ringscan's own.
enum class Layout { rings, continuous, litebird, toast, no_streams };

struct Unit {
  double kelvin = 1;
  TemperatureScale scale = TemperatureScale::cmb;
};

/// The samples by which a file in ringscan's own layout is known where another repeats it.
struct Opening {
  static constexpr std::int64_t kLength = 16;

  std::int64_t sample = -1;              ///< Negative if there are none, or no other file.
  std::array<double, kLength> kelvin{};  ///< NaN where flagged.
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
  int series_rings = 0;                    ///< In each independent series of its noise; 0 for one series.
  int spins = 0;                           ///< Averaged into a ring.
  std::optional<NoiseSpectrum> common{};   ///< Of a signal in all detectors.
  MapResolution resolution{{}, true, {}};  ///< Real samples see the sky wherever they point.
  bool has_sigma = false;
  bool has_polarisation = false;
  bool simulated = false;
  bool has_velocity = false;
  bool has_recorded_scan = false;  ///< A continuous scan that ringscan simulated from its time 0.
  /// What the file says of the mapped fields. Both are false where it says nothing.
  bool has_orbital_dipole = false, lacks_orbital_dipole = false;
  /// As the program that wrote the file computes it, in thermodynamic kelvin.
  Dipole dipole{kMeasuredCmbKelvin};
  bool dipole_follows_band = true;  ///< If so, each detector's frequency replaces that of `dipole`.
  bool converts_fields = false;     ///< The mapped fields differ in their temperature scales.
  bool has_noise_factors = false;   ///< A simulation's flags.table has scaled its E.
  double cmb_k = kMeasuredCmbKelvin;
  bool plate_in_doubt = false;   ///< The half-wave plate's first angle is assumed, and may be wrong.
  bool lacks_intensity = false;  ///< Only demodulated Q and U were stored, so I reads as zero.
  bool mixes_stokes = false;     ///< Its rows are mixes of demodulated I, Q and U.
  /// A simulation's K_RJ are those of `frequency_ghz`, whatever its detectors' own frequencies.
  bool has_one_scale = false;

  bool is_own() const { return layout == Layout::rings || layout == Layout::continuous; }
  std::int64_t samples_per_detector() const { return std::max<std::int64_t>(rings, 1) * samples; }
};

struct DetectorFacts {
  bool usable = true;
  double sigma_k = 0;  ///< In a peer's file, on the file's temperature scale.
  std::optional<NoiseSpectrum> noise;
  double frequency_ghz = 0;           ///< Zero where the file gives none, or one for all.
  std::optional<std::uint32_t> id{};  ///< Keys random flags in place of its row.
  /// Takes the file's kelvins to those of the map. It and the next are set by `settle_units`.
  double scale_factor = 1;
  double values_per_cmb_k = 1;  ///< NaN if that needs a frequency which nobody states.
};

struct FileSummary : FileFacts {
  std::string path;
  std::vector<DetectorFacts> detectors;
  std::vector<std::string> names;
  std::vector<Slab> stretches;               ///< The parts of a peer's scan that lie between its gaps.
  std::vector<std::string> warnings = {};    ///< Of this file, without its name.
  std::vector<double> resumptions_s = {};    ///< When each stretch after the first begins.
  Subtracted subtracted = Subtracted::none;  ///< Set by `settle_subtraction`.
  Opening opening{};

  std::uint32_t id_of(std::int64_t row) const { return detectors[row].id.value_or(row); }
  /// That of a detector's unit. Zero where the file states none.
  double frequency_of(std::int64_t row) const {
    return detectors[row].frequency_ghz > 0 && !has_one_scale ? detectors[row].frequency_ghz : frequency_ghz;
  }
  /// Takes a detector's values to the kelvins of the map.
  double value_factor(std::int64_t row) const { return unit.kelvin * detectors[row].scale_factor; }
  /// In the unit of the file's values. `given_ghz` stands in for a frequency that the file does not state.
  Dipole dipole_of(std::int64_t row, double given_ghz) const;
  /// When a sample of a peer's scan was taken.
  double time_of(std::int64_t sample) const;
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
