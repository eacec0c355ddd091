#include <algorithm>
#include <cmath>

#include "core/error.hpp"
#include "core/log.hpp"
#include "io/fits/healpix_file.hpp"
#include "io/sky_files.hpp"
#include "io/text/temperature_unit.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

enum class Content { intensity, q, u, mask, other, unnamed, unknown };

Content content_of(const FitsColumn& column) {
  const std::vector<std::string> words = split_list(column.name, "_");
  const auto has = [&](std::initializer_list<std::string_view> known) {
    return std::find_first_of(words.begin(), words.end(), known.begin(), known.end()) != words.end();
  };
  if (column.name.find("mask") != std::string::npos) return Content::mask;
  if (has({"hits", "hit", "nobs", "obs", "cov", "var", "variance", "rms", "sigma", "stddev", "err", "error",
           "serror", "weight", "weights", "spur", "ii", "qq", "uu"})) {
    return Content::other;
  }
  if (has({"q", "qstokes", "stokesq"})) return Content::q;
  if (has({"u", "ustokes", "stokesu"})) return Content::u;
  if (has({"i", "t", "istokes", "stokesi", "temperature", "intensity", "signal"})) return Content::intensity;
  const std::string stem = column.name.substr(0, column.name.find_first_of("_0123456789"));
  const bool unnamed =
      stem.empty() || stem == "column" || stem == "col" || stem == "field" || stem == "unknown";
  return unnamed ? Content::unnamed : Content::unknown;
}

std::optional<FitsColumn> find_column(const HealpixFile& file, Content content) {
  for (const FitsColumn& column : file.columns()) {
    if (content_of(column) == content) return column;
  }
  return std::nullopt;
}

std::string headings(std::span<const FitsColumn> columns) {
  std::vector<std::string> names;
  for (const FitsColumn& column : columns) names.push_back(shown(column.heading));
  return join(names);
}

/// By name, or else by position, as HEALPix has it, where the names do not speak against that.
std::vector<FitsColumn> stokes_columns(const HealpixFile& file, bool polarised) {
  const std::vector<FitsColumn>& all = file.columns();
  std::optional<FitsColumn> intensity = find_column(file, Content::intensity);
  if (!intensity && content_of(all.front()) >= Content::unnamed) intensity = all.front();
  if (!intensity)
    throw InputError("{} has no temperature column, only {}", file.table().path(), headings(all));
  if (!polarised) return {*intensity};
  const std::optional<FitsColumn> q = find_column(file, Content::q);
  const std::optional<FitsColumn> u = find_column(file, Content::u);
  if (q && u) return {*intensity, *q, *u};
  if (all.size() >= 3 && content_of(all[1]) == Content::unnamed && content_of(all[2]) == Content::unnamed) {
    return {*intensity, all[1], all[2]};
  }
  throw InputError("{} has no Q and U columns, only {}; map.stokes = IQU needs them", file.table().path(),
                   headings(all));
}

std::string stated_unit(const HealpixFile& file, const FitsColumn& column) {
  const bool stated = !column.unit.empty() && !lower_case(column.unit).starts_with("unknown");
  return stated ? column.unit : file.table().keyword("BUNIT");
}

/// The scale that the file's units or its TEMPTYPE name, if they name one.
std::optional<TemperatureScale> stated_scale(const HealpixFile& file, std::span<const FitsColumn> columns) {
  std::vector<std::string> texts = {"K " + file.table().keyword("TEMPTYPE")};
  for (const FitsColumn& column : columns) texts.push_back(stated_unit(file, column));
  std::optional<TemperatureScale> scale;
  for (const std::string& text : texts) {
    const std::optional<TemperatureUnit> unit = parse_temperature_unit(text);
    if (!unit || !unit->scale) continue;
    if (scale && scale != unit->scale) {
      throw InputError(
          "{} states both thermodynamic and antenna temperature; set sky.unit to one, such as K_CMB",
          file.table().path());
    }
    scale = unit->scale;
  }
  return scale;
}

/// Kelvin for one unit of each column. A Q or U that states no unit has that of I.
std::vector<double> column_factors(const HealpixFile& file, std::span<const FitsColumn> columns,
                                   const std::optional<TemperatureUnit>& given) {
  std::vector<double> factors;
  for (const FitsColumn& column : columns) {
    const std::string text = stated_unit(file, column);
    const std::optional<TemperatureUnit> stated = parse_temperature_unit(text);
    if (!given && !stated && !text.empty()) {
      throw InputError(
          "{}: the unit {} of column {} is no temperature; convert the map, or set sky.unit if it is one",
          file.table().path(), shown(text), shown(column.heading));
    }
    const bool contradicts = given && !text.empty() &&
                             (!stated || stated->kelvin != given->kelvin ||
                              (stated->scale && given->scale && stated->scale != given->scale));
    if (contradicts && factors.empty()) {
      log_warning(
          fmt::format("{}: sky.unit overrides the file's own unit, {}", file.table().path(), shown(text)));
    }
    factors.push_back(given ? given->kelvin : stated ? stated->kelvin : factors.front());
  }
  return factors;
}

std::string frame_request(const HealpixFile& file, std::string_view setting) {
  const std::string stated = file.table().keyword("COORDSYS");
  return fmt::format(
      "{}: set {} to galactic, ecliptic or equatorial",
      stated.empty() ? "it states no frame (COORDSYS)" : "its COORDSYS " + shown(stated) + " is unknown",
      setting);
}

Frame settle_frame(const HealpixFile& file, std::optional<Frame> given, std::string_view setting) {
  const std::optional<Frame> stated = file.frame();
  if (!given && !stated) throw InputError("{}: {}", file.table().path(), frame_request(file, setting));
  if (given && stated && given != stated) {
    log_warning(fmt::format("{}: {} overrides the file's own frame, {}", file.table().path(), setting,
                            name_of(*stated)));
  }
  return given ? *given : *stated;
}

bool follows_iau(const HealpixFile& file) {
  for (const char* keyword : {"POLCCONV", "POLCONV", "POL_CONV"}) {
    const std::string convention = lower_case(file.table().keyword(keyword));
    if (convention.empty()) continue;
    if (convention == "iau" || convention == "cosmo" || convention == "healpix") return convention == "iau";
    throw InputError("{}: {} is {}, but it must be COSMO or IAU", file.table().path(), keyword,
                     shown(convention));
  }
  return false;
}

int64_t count_missing(const WholeMap& map) {
  int64_t missing = 0;
  for (std::size_t i = 0; i < map.values.size(); i += map.components)
    missing += std::isnan(map.values[i]) ? 1 : 0;
  return missing;
}

/// The value that stands for a kept pixel: 1, or the other value of a two-valued mask, such as 255.
float mask_top(const WholeMap& mask, const std::string& path) {
  constexpr float kRinging = 0.1F;  // A smoothed mask overshoots a little.
  float low = 0;
  float high = 0;
  for (const float value : mask.values) {
    low = std::fmin(low, value);
    high = std::fmax(high, value);
  }
  if (low >= -kRinging && high <= 1 + kRinging) return 1;
  const auto is_between = [high](float value) { return value > 0 && value < high; };
  if (low == 0 && std::none_of(mask.values.begin(), mask.values.end(), is_between)) return high;
  throw InputError("{} is not a mask: its values run from {:g} to {:g}, not from 0 to 1", path, low, high);
}

}  // namespace

WholeMap read_sky_map(const std::string& path, bool polarised, const std::string& unit,
                      std::optional<Frame> frame) {
  HealpixFile file(path);
  const std::vector<FitsColumn> columns = stokes_columns(file, polarised);
  const std::optional<TemperatureUnit> given = parse_temperature_unit(unit);
  if (!given && !unit.empty())
    throw InputError("sky.unit = {} is not a unit such as K_CMB, mK or uK_RJ", shown(unit));
  if (!given && stated_unit(file, columns.front()).empty()) {
    throw InputError("{}: it states no unit (TUNIT): set sky.unit to K_CMB, mK_CMB, uK_RJ or the like{}",
                     path, frame || file.frame() ? "" : "; and " + frame_request(file, "sky.frame"));
  }
  std::vector<double> factors = column_factors(file, columns, given);
  const std::optional<TemperatureScale> scale =
      given && given->scale ? given->scale : stated_scale(file, columns);
  const bool iau = polarised && follows_iau(file);
  if (iau) factors[2] = -factors[2];

  WholeMap map{{GridKind::healpix, file.nside(), settle_frame(file, frame, "sky.frame")},
               static_cast<int>(columns.size()),
               scale.value_or(TemperatureScale::cmb),
               file.read(columns, factors)};
  const int64_t missing = count_missing(map);
  if (missing == map.grid.pixel_count()) throw InputError("{}: every pixel is UNSEEN or NaN", path);
  log_line(fmt::format("read {}: {}, {}, {} in {:g} {}{}{}{}", path, file.layout(), name_of(map.grid.frame),
                       headings(columns), factors.front(), name_of(map.scale),
                       scale ? "" : " (taken as thermodynamic; sky.unit can say otherwise)",
                       iau ? ", U negated from IAU to COSMO" : "",
                       missing > 0 ? fmt::format(", {} pixels missing", missing) : ""));
  return map;
}

WholeMap read_mask(const std::string& path, std::optional<Frame> frame) {
  HealpixFile file(path);
  const std::vector<FitsColumn> column = {find_column(file, Content::mask).value_or(file.columns().front())};
  WholeMap mask{{GridKind::healpix, file.nside(), Frame::ecliptic},
                1,
                TemperatureScale::cmb,
                file.read(column, std::vector{1.0})};
  const float threshold = mask_top(mask, path) / 2;
  for (float& value : mask.values) value = value >= threshold ? 1 : 0;
  const int64_t kept = std::count(mask.values.begin(), mask.values.end(), 1.0F);
  if (kept == 0) throw InputError("{} masks the whole sky: no value reaches {}", path, threshold);
  // A mask that keeps everything is the same in every frame.
  if (kept < mask.grid.pixel_count() || frame || file.frame()) {
    mask.grid.frame = settle_frame(file, frame, "destripe.mask_frame");
  }
  log_line(fmt::format("read the mask {}: {}, {}, {} keeps {:.1f}% of the sky", path, file.layout(),
                       name_of(mask.grid.frame), headings(column),
                       100 * static_cast<double>(kept) / static_cast<double>(mask.grid.pixel_count())));
  return mask;
}

int read_map_nside(const std::string& path) {
  return HealpixFile(path).nside();
}

}  // namespace ringscan
