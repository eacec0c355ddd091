#include "io/maps/polarisation_tables.hpp"

#include <algorithm>
#include <cmath>

#include "base/error.hpp"
#include "io/maps/sky_header.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

/// Finds the indices of the tables of Q and U: by their names, or by position if the header says that they
/// follow.
std::optional<std::array<int, 2>> polarisation_table_places(const HealpixFile& intensity) {
  const std::vector<std::string> names = FitsTable::table_names(intensity.table().path());
  const auto named = [&](const std::string& letter) {
    const auto has_letter = [&](const std::string& name) {
      return has_word(column_name(name), {letter, letter + "stokes", "stokes" + letter});
    };
    return static_cast<int>(std::find_if(names.begin() + 1, names.end(), has_letter) - names.begin());
  };
  const int q = named("q"), u = named("u");
  if (q != u && std::max(q, u) < std::ssize(names)) return std::array{q, u};

  const auto has_column = [&](std::string_view name) {
    return std::ranges::count(intensity.columns(), name, &FitsColumn::name) > 0;
  };
  const std::string polar = lower_case(intensity.table().keyword("POLAR"));
  const bool is_polarised = polar.empty() ? has_column("serror") && std::ranges::count(names, names[0]) == 3
                                          : is_among(polar, {"t", "true", "1"});
  if (names.size() == 3 && is_polarised && has_column("signal")) return std::array{1, 2};
  return std::nullopt;
}

const FitsColumn& signal_column(const HealpixFile& file) {
  const auto found = std::ranges::find(file.columns(), "signal", &FitsColumn::name);
  return found == file.columns().end() ? file.columns().front() : *found;
}

}  // namespace

std::optional<PolarisationTables> PolarisationTables::find(const HealpixFile& intensity) {
  const std::optional places = polarisation_table_places(intensity);
  if (!places) return std::nullopt;
  PolarisationTables found;
  found.path_ = intensity.table().path();
  found.tables_ = *places;
  for (int k = 0; k < 2; ++k) {
    const HealpixFile file(found.path_, found.tables_[k]);
    const std::optional<Frame> frame = stated_frame(file.table());
    if (file.nside() != intensity.nside() || (frame && frame != stated_frame(intensity.table()))) {
      throw InputError("{}: the table of {} differs from that of I in its NSIDE or COORDSYS", found.path_,
                       "QU"[k]);
    }
    found.units_[k] = stated_unit(file.table(), signal_column(file));
    if (k == 1) found.follows_iau_ = ringscan::follows_iau(file.table());
  }
  return found;
}

PixelSink PolarisationTables::completing(std::span<const double> factors, const PixelSink& take) const {
  using Entry = std::pair<int32_t, float>;
  std::array<std::vector<Entry>, 2> held;
  for (int k = 0; k < 2; ++k) {
    HealpixFile file(path_, tables_[k]);
    file.read({&signal_column(file), 1}, factors.subspan(k, 1),
              [&](std::span<const int32_t> pixels, std::span<const float> values) {
                for (std::size_t i = 0; i < pixels.size(); ++i) held[k].emplace_back(pixels[i], values[i]);
              });
    std::ranges::sort(held[k], {}, &Entry::first);
  }
  return [held = std::move(held), &take](std::span<const int32_t> pixels, std::span<const float> intensity) {
    std::vector<float> values;
    for (std::size_t i = 0; i < pixels.size(); ++i) {
      values.push_back(intensity[i]);
      for (const std::vector<Entry>& entries : held) {
        const auto entry = std::ranges::lower_bound(entries, pixels[i], {}, &Entry::first);
        values.push_back(entry != entries.end() && entry->first == pixels[i] ? entry->second : NAN);
      }
    }
    take(pixels, values);
  };
}

}  // namespace ringscan
