#include "io/streams/held_dipole.hpp"

#include <set>
#include <sstream>

#include "io/streams/json_attributes.hpp"
#include "io/text/words.hpp"

namespace ringscan::streams {
namespace {

/// Returns a trait such as Quantity('3.7e+02 km / s') in km/s, degrees, kelvin or GHz, or `absent` if there
/// is no such trait.
double quantity_of(const Hdf5Reader& file, const OperatorTraits& traits, const std::string& name,
                   double absent) {
  static const std::map<std::string, double> kUnits{
      {"km / s", 1}, {"m / s", 1e-3}, {"deg", 1},    {"rad", 1 / kDegree}, {"K", 1},  {"mK", 1e-3},
      {"uK", 1e-6},  {"Hz", 1e-9},    {"kHz", 1e-6}, {"MHz", 1e-3},        {"GHz", 1}};
  if (!traits.contains(name)) return absent;
  const std::string& text = traits.at(name);
  std::istringstream words(text.substr(text.find('\'') + 1));
  double value = 0;
  std::string unit;
  std::getline(words >> value >> std::ws, unit, '\'');
  if (kUnits.contains(unit)) return value * kUnits.at(unit);
  throw InputError("{}: SimDipole's {} in job_config is {}, which is no quantity that ringscan reads",
                   file.path(), name, shown(text));
}

/// Returns the Sun's motion that a TOAST file really holds. SimDipole turns the Sun's velocity into the frame
/// `coord`, and then uses it as if that were the pointing's frame.
SolarMotion motion_in_pointing_frame(SolarMotion sun, Frame coord, Frame pointing) {
  if (coord == pointing) return sun;
  const Vec3 apex = frame_rotation(pointing, Frame::galactic)(frame_rotation(
      Frame::galactic, coord)(unit_vector((90 - sun.latitude_deg) * kDegree, sun.longitude_deg * kDegree)));
  return {sun.speed_km_s, std::atan2(apex.y, apex.x) / kDegree,
          std::atan2(apex.z, std::hypot(apex.x, apex.y)) / kDegree};
}

void check_dipole(const FileSummary& file, const StreamsRequest& request) {
  const std::string_view key = request.dipole_key();
  if (file.lacks_orbital_dipole && request.calibration.calibrates())
    throw InputError("{}: was simulated without {}, on which {} calibrates", file.path,
                     file.is_own() ? "sky.dipole" : "an orbital dipole", key);
  if (file.lacks_orbital_dipole)
    throw InputError("{}: was simulated without the orbital dipole, which {} would take away", file.path,
                     key);
  const std::string_view need =
      key.empty() ? "holds the orbital dipole, and unless destripe.subtract = none, taking that away" : key;
  if (!file.has_velocity) {
    throw InputError("{}: {} needs the observer's velocity, {}", file.path, need,
                     file.is_own()                  ? "as the dataset /velocity_km_s"
                     : file.layout == Layout::toast ? "as TOAST's shared/velocity"
                                                    : "so its times must be dates");
  }
  for (const int64_t row : usable_rows(file)) {
    if (file.detectors[row].values_per_cmb_k > 0) continue;
    throw InputError("{}: is in K_RJ and names no frequency; {} needs radiometer.frequency_ghz", file.path,
                     key.empty() ? "subtracting its orbital dipole" : key);
  }
}

}  // namespace

bool speaks_of_orbital_dipole(std::string_view text) {
  std::string letters = lower_case(text);
  std::ranges::replace_if(
      letters, [](char letter) { return letter < 'a' || letter > 'z'; }, ' ');
  const std::vector<std::string> words = split_list(letters, " ");
  const auto has = [&](std::initializer_list<std::string_view> some) {
    return std::ranges::any_of(words, [&](const std::string& word) { return is_among(word, some); });
  };
  return has({"dipole", "dipoles", "dip"}) && (has({"orbital", "total"}) || !has({"solar"})) &&
         !has({"no", "not", "without", "wo", "free", "less", "minus", "removed", "subtracted", "residual"});
}

void describe_toast_dipole(const Hdf5Reader& file, const std::vector<std::string>& fields,
                           FileSummary& summary) {
  constexpr SolarMotion kToastSun{370.08, 263.99, 48.25};
  // Unless it is given a frequency, TOAST shifts the black body's temperature.
  summary.dipole = {kPeersCmbKelvin, 0, kToastSun};
  summary.dipole_follows_band = false;
  int orbital = 0, operators = 0;
  bool has_solar = false;
  for (const OperatorTraits& traits : json_operators(file, "job_config", "SimDipole")) {
    const auto trait = [&](const std::string& name, const char* absent) {
      return traits.contains(name) ? traits.at(name) : absent;
    };
    if (trait("enabled", "True") == "False" || std::ranges::count(fields, trait("det_data", "signal")) == 0)
      continue;
    const std::string mode = trait("mode", "total"), coord = trait("coord", "E");
    const bool adds = trait("subtract", "False") != "True";
    ++operators;
    orbital += mode == "solar" ? 0 : adds ? 1 : -1;
    if (!adds) continue;
    summary.dipole.kelvin = quantity_of(file, traits, "cmb", kPeersCmbKelvin);
    summary.dipole.frequency_ghz = quantity_of(file, traits, "freq", 0);
    if (mode != "orbital") {
      has_solar = true;
      summary.dipole.sun =
          motion_in_pointing_frame({quantity_of(file, traits, "solar_speed", kToastSun.speed_km_s),
                                    quantity_of(file, traits, "solar_gal_lon", kToastSun.longitude_deg),
                                    quantity_of(file, traits, "solar_gal_lat", kToastSun.latitude_deg)},
                                   coord == "G"   ? Frame::galactic
                                   : coord == "C" ? Frame::equatorial
                                                  : Frame::ecliptic,
                                   summary.grid.frame);
    } else if (!has_solar) {
      summary.dipole.sun.speed_km_s = 0;
    }
  }
  if (operators == 0) return;
  summary.has_orbital_dipole = orbital > 0;
  summary.lacks_orbital_dipole = orbital <= 0;
}

SubtractedDipole settle_subtraction(std::vector<FileSummary>& files, const StreamsRequest& request) {
  std::set<SubtractedDipole> choices;
  for (FileSummary& file : files) {
    if (usable_rows(file).empty()) continue;
    file.subtracted = request.subtract;
    if (request.subtract == SubtractedDipole::automatic) {
      const bool holds = file.has_orbital_dipole || request.calibration.calibrates();
      file.subtracted = holds ? SubtractedDipole::orbital : SubtractedDipole::none;
    }
    choices.insert(file.subtracted);
    if (file.subtracted != SubtractedDipole::none || request.calibration.calibrates())
      check_dipole(file, request);
  }
  return choices.size() == 1 ? *choices.begin() : SubtractedDipole::automatic;
}

}  // namespace ringscan::streams
