#include "io/tables/spin_axis_table.hpp"

#include "base/error.hpp"
#include "base/log.hpp"
#include "base/units.hpp"
#include "io/text/table.hpp"
#include "io/text/text_file.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

enum class Meaning { unknown, ring, longitude, latitude, colatitude, other_frame };

/// A heading is a few words, such as "ecliptic_lon_deg", one of which says what the column holds.
Meaning meaning_of(const std::string& name) {
  Meaning meaning = Meaning::unknown;
  bool other_frame = false;
  for (const std::string& word : split_list(split_unit(name).stem, "_")) {
    if (is_among(word, {"longitude", "lon", "long", "elon", "lambda", "phi"})) {
      meaning = Meaning::longitude;
    } else if (is_among(word, {"latitude", "lat", "elat", "beta"})) {
      meaning = Meaning::latitude;
    } else if (is_among(word, {"colatitude", "colat", "theta"})) {
      meaning = Meaning::colatitude;
    } else if (is_among(word, {"ring", "index"})) {
      meaning = Meaning::ring;
    } else if (is_among(word, {"glon", "glat", "ra", "dec", "gal", "galactic", "equatorial"})) {
      other_frame = true;
    } else if (!is_among(word, {"ecliptic", "ecl", "spin", "axis", "number"})) {
      return Meaning::unknown;
    }
  }
  return other_frame ? Meaning::other_frame : meaning;
}

struct AxisColumns {
  std::optional<std::size_t> ring;
  std::size_t longitude = 0;
  std::size_t latitude = 0;
  bool is_colatitude = false;
};

/// Tells whether the comments mention a colatitude, or a latitude before any longitude.
bool comments_suggest_other_columns(const TextTable& table) {
  bool seen_longitude = false;
  for (const std::string& word : split_list(column_name(table.preamble()), "_")) {
    const Meaning meaning = meaning_of(word);
    if (meaning == Meaning::colatitude || (meaning == Meaning::latitude && !seen_longitude)) return true;
    seen_longitude = seen_longitude || meaning == Meaning::longitude;
  }
  return false;
}

AxisColumns find_axis_columns(const TextTable& table) {
  constexpr std::string_view kAdvice = "name the columns longitude_deg and latitude_deg in a header line";
  if (!table.header_doubt().empty()) throw InputError("{}; {}", table.header_doubt(), kAdvice);
  std::vector<std::string> names = table.names();
  if (names.empty() && comments_suggest_other_columns(table))
    throw InputError("{} has no header, and its comments put the order in doubt; {}", table.origin(),
                     kAdvice);
  if (names.empty() && table.columns() == 2) names = {"longitude", "latitude"};
  if (names.empty() && table.columns() == 3) names = {"ring", "longitude", "latitude"};
  std::optional<std::size_t> ring, longitude, latitude;
  for (std::size_t position = 0; position < names.size(); ++position) {
    const Meaning meaning = meaning_of(names[position]);
    if (meaning == Meaning::unknown) continue;
    if (meaning == Meaning::other_frame) {
      throw InputError("{}: the column {} is not ecliptic, as spin axes must be", table.origin(),
                       names[position]);
    }
    auto& slot = meaning == Meaning::ring ? ring : meaning == Meaning::longitude ? longitude : latitude;
    if (slot) {
      throw InputError("{}: the columns {} and {} give the same thing; keep one", table.origin(),
                       names[*slot], names[position]);
    }
    slot = position;
  }
  if (!longitude || !latitude) throw InputError("{} lacks an angle; {}", table.origin(), kAdvice);
  return {ring, *longitude, *latitude, meaning_of(names[*latitude]) == Meaning::colatitude};
}

/// Returns the size in degrees of the unit of an angle's column. `other` is the column of the other angle.
double degrees_per_unit(const TextTable& table, std::size_t column, std::size_t other) {
  if (const auto own = table.unit(column, Dimension::angle)) return own->size;
  if (const auto shared = table.unit(other, Dimension::angle)) {
    // A unit at the end of the header, as in "lon lat (rad)", is meant for both angles.
    if (other < column || shared->size == 1) return 1;
    log_warning(fmt::format("{}: both angles are read in the one unit that it names", table.origin()));
    return shared->size;
  }
  // A comment never sets the unit, but degrees are not assumed against one.
  const std::string remarks = column_name(table.preamble());
  if (has_word(remarks, {"rad", "rads", "radian", "radians"}) &&
      !has_word(remarks, {"deg", "degs", "degree", "degrees"})) {
    throw InputError(
        "{} mentions radians, but its columns have no unit; name them longitude_rad and latitude_rad, or "
        "longitude_deg and latitude_deg, in a header line",
        table.origin());
  }
  return 1;
}

void check_ring_numbers(const TextTable& table, std::size_t column) {
  const double first = table.number(0, column) == 1 ? 1 : 0;
  for (std::size_t row = 0; row < table.rows(); ++row) {
    const double expected = first + static_cast<double>(row);
    if (table.number(row, column) == expected) continue;
    throw InputError("{}: {} where ring {} is due; the table needs one row for each ring, in order{}",
                     table.place(row, column), shown(table.text(row, column)), expected,
                     table.names().empty() ? ", or a header line that names its columns" : "");
  }
}

}  // namespace

std::vector<Vec3> parse_spin_axis_table(std::string_view bytes, const std::string& origin) {
  const TextTable table(decode_text(bytes, origin), origin,
                        [](const std::string& name) { return meaning_of(name) != Meaning::unknown; });
  const AxisColumns columns = find_axis_columns(table);
  const double longitude_unit = degrees_per_unit(table, columns.longitude, columns.latitude);
  const double latitude_unit = degrees_per_unit(table, columns.latitude, columns.longitude);
  if (table.rows() == 0) throw InputError("{} has no rows", origin);
  if (columns.ring) check_ring_numbers(table, *columns.ring);

  // Radians are rounded when they are printed, so the poles get a little room.
  const double quarter = latitude_unit > 1 ? 1.571 : 90 / latitude_unit;
  const Range range = columns.is_colatitude ? Range{0, 2 * quarter} : Range{-quarter, quarter};
  std::vector<Vec3> axes;
  axes.reserve(table.rows());
  for (std::size_t row = 0; row < table.rows(); ++row) {
    const double angle = table.number(row, columns.latitude, range) * (latitude_unit * kDegree);
    const double longitude = table.number(row, columns.longitude, {-1e7, 1e7}) * (longitude_unit * kDegree);
    axes.push_back(unit_vector(columns.is_colatitude ? angle : kPi / 2 - angle, longitude));
  }
  return axes;
}

}  // namespace ringscan
