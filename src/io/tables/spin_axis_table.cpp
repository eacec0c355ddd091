#include "io/tables/spin_axis_table.hpp"

#include <algorithm>
#include <utility>

#include "base/error.hpp"
#include "base/log.hpp"
#include "base/units.hpp"
#include "io/text/table.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

enum class Meaning { unknown, ring, longitude, latitude, colatitude, other_frame };

struct Heading {
  Meaning meaning = Meaning::unknown;
  double radians = kDegree;
  bool has_unit = false;
};

struct AngleColumn {
  std::size_t position = 0;
  Heading heading;
};

/// A heading is a few words, such as "ecliptic_lon_deg", of which one says what the column is.
Heading understand(const std::string& name) {
  Heading heading;
  bool other_frame = false;
  for (const std::string& word : split_list(name, "_")) {
    if (is_among(word, {"longitude", "lon", "long", "elon", "lambda", "phi"})) {
      heading.meaning = Meaning::longitude;
    } else if (is_among(word, {"latitude", "lat", "elat", "beta"})) {
      heading.meaning = Meaning::latitude;
    } else if (is_among(word, {"colatitude", "colat", "theta"})) {
      heading.meaning = Meaning::colatitude;
    } else if (is_among(word, {"ring", "index"})) {
      heading.meaning = Meaning::ring;
    } else if (is_among(word, {"rad", "radian", "radians"})) {
      heading.radians = 1;
    } else if (is_among(word, {"arcmin"})) {
      heading.radians = kArcminute;
    } else if (is_among(word, {"glon", "glat", "ra", "dec", "gal", "galactic", "equatorial"})) {
      other_frame = true;
    } else if (!is_among(word, {"deg", "degree", "degrees", "ecliptic", "ecl", "spin", "axis", "number"})) {
      return {};
    }
  }
  if (other_frame) heading.meaning = Meaning::other_frame;
  return heading;
}

struct Columns {
  std::optional<AngleColumn> ring;
  std::optional<AngleColumn> longitude;
  std::optional<AngleColumn> latitude;
};

Columns find_columns(const TextTable& table) {
  std::vector<std::string> names = table.names();
  if (names.empty() && table.columns() == 2) names = {"longitude", "latitude"};
  if (names.empty() && table.columns() == 3) names = {"ring", "longitude", "latitude"};
  Columns columns;
  for (std::size_t position = 0; position < names.size(); ++position) {
    Heading heading = understand(names[position]);
    if (heading.meaning == Meaning::unknown) continue;
    if (heading.meaning == Meaning::other_frame) {
      throw InputError("{}: the column {} is not ecliptic, as spin axes must be", table.origin(),
                       names[position]);
    }
    auto& slot = heading.meaning == Meaning::ring        ? columns.ring
                 : heading.meaning == Meaning::longitude ? columns.longitude
                                                         : columns.latitude;
    if (slot) {
      throw InputError("{}: the columns {} and {} give the same thing; keep one", table.origin(),
                       names[slot->position], names[position]);
    }
    if (heading.meaning != Meaning::ring) {
      const std::optional<ColumnUnit> unit = table.unit(position, Dimension::angle);
      heading.has_unit = unit || heading.radians != kDegree;
      if (unit && heading.radians == kDegree) heading.radians *= unit->size;
    }
    slot = AngleColumn{position, heading};
  }
  if (!columns.longitude || !columns.latitude) {
    throw InputError("{} needs the columns longitude_deg and latitude_deg; name them in a header line",
                     table.origin());
  }
  return columns;
}

/// A unit that ends the header, or radians in a comment, are meant for both angles.
void share_unit(const TextTable& table, Columns& columns) {
  const auto mentions = [words = split_list(column_name(table.preamble()), "_")](const std::string& stem) {
    return std::ranges::count(words, stem) + std::ranges::count(words, stem + 's') > 0;
  };
  const bool longitude_first = columns.longitude->position < columns.latitude->position;
  Heading& first = (longitude_first ? columns.longitude : columns.latitude)->heading;
  Heading& last = (longitude_first ? columns.latitude : columns.longitude)->heading;
  if (first.has_unit) return;
  if (!last.has_unit && (mentions("rad") || mentions("radian")) && !mentions("deg") && !mentions("degree"))
    last.radians = 1;
  if (std::exchange(first.radians, last.radians) == last.radians) return;
  log_warning(fmt::format("{}: both angles are read in the one unit that it names", table.origin()));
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
  const TextTable table(bytes, origin,
                        [](const std::string& name) { return understand(name).meaning != Meaning::unknown; });
  Columns columns = find_columns(table);
  share_unit(table, columns);
  if (table.rows() == 0) throw InputError("{} has no rows", origin);
  if (columns.ring) check_ring_numbers(table, columns.ring->position);

  const auto& [latitude_column, latitude] = *columns.latitude;
  const bool from_pole = latitude.meaning == Meaning::colatitude;
  // Radians are rounded when they are printed, so the poles get a little room.
  const double quarter = latitude.radians > 0.5 ? 1.571 : 90 * (kDegree / latitude.radians);
  const Range range = from_pole ? Range{0, 2 * quarter} : Range{-quarter, quarter};
  std::vector<Vec3> axes;
  axes.reserve(table.rows());
  for (std::size_t row = 0; row < table.rows(); ++row) {
    const double angle = table.number(row, latitude_column, range) * latitude.radians;
    const double longitude = table.number(row, columns.longitude->position, {-1e7, 1e7});
    axes.push_back(
        unit_vector(from_pole ? angle : kPi / 2 - angle, longitude * columns.longitude->heading.radians));
  }
  return axes;
}

}  // namespace ringscan
