// HEALPix's files of a_lm: one table for each of T, E and B, with the columns index, real and imag.
#include <algorithm>
#include <array>
#include <cmath>

#include "core/error.hpp"
#include "core/log.hpp"
#include "formats/text/words.hpp"
#include "input/maps/sky_files.hpp"
#include "input/maps/sky_header.hpp"

namespace ringscan {
namespace {

constexpr int kMaxHarmonicsLmax = 3 * kMaxNside;

struct HarmonicsColumns {
  FitsColumn index;
  FitsColumn real;
  FitsColumn imaginary;
};

std::optional<HarmonicsColumns> harmonics_columns(const FitsTable& table) {
  const std::vector<FitsColumn>& all = table.columns();
  const auto named = [&](std::string_view word) {
    return std::ranges::find_if(
        all, [&](const FitsColumn& column) { return column.name.find(word) != std::string::npos; });
  };
  const std::array found{named("index"), named("real"), named("imag")};
  if (std::ranges::count(found, all.end()) > 0) return std::nullopt;
  return HarmonicsColumns{*found[0], *found[1], *found[2]};
}

class HarmonicsTable {
 public:
  HarmonicsTable(const std::string& path, int component)
      : table_(path, component), place_(fmt::format("{}, table {}", path, component + 1)) {
    const std::optional<HarmonicsColumns> columns = harmonics_columns(table_);
    if (!columns) throw InputError("{} lacks the columns index, real and imag that a_lm need", place_);
    columns_ = *columns;
    if (columns_.real.per_row != columns_.index.per_row ||
        columns_.imaginary.per_row != columns_.index.per_row) {
      throw InputError("{}: its columns differ in length", place_);
    }
  }

  const FitsTable& table() const { return table_; }
  std::string unit() const { return stated_unit(table_, columns_.real); }

  /// Calls `visit(l, m, value)` for each coefficient.
  template <class Visit>
  void for_each(Visit visit) {
    constexpr int64_t kStep = 8192;
    constexpr double kLargest = 1e25;
    table_.load();
    const int64_t length = table_.length(columns_.index);
    std::vector<bool> seen;
    for (int64_t first = 0; first < length; first += kStep) {
      const auto read = [&](const FitsColumn& column) {
        std::vector<double> values(std::min(kStep, length - first));
        table_.read(column, first, values);
        return values;
      };
      const std::vector<double> indices = read(columns_.index);
      const std::vector<double> reals = read(columns_.real);
      const std::vector<double> imaginaries = read(columns_.imaginary);
      for (int64_t i = 0; i < std::ssize(indices); ++i) {
        const auto refuse = [&](std::string_view why) {
          throw InputError("{}, row {}: the index {} {}", place_, (first + i) / columns_.index.per_row + 1,
                           indices[i], why);
        };
        const double index = indices[i];
        if (index < 1 || index != std::floor(index)) refuse("is no l^2 + l + m + 1");
        const double l = std::floor(std::sqrt(index - 1));
        if (l > kMaxHarmonicsLmax) refuse(fmt::format("is past the limit of l = {}", kMaxHarmonicsLmax));
        const double m = index - 1 - l * (l + 1);
        if (m < 0) refuse("has a negative m, but a real sky needs m >= 0 only");
        const auto place = static_cast<std::size_t>(l * (l + 1) / 2 + m);
        if (place >= seen.size()) seen.resize(place + 1);
        if (seen[place]) refuse("comes twice");
        seen[place] = true;
        const bool likely = std::abs(reals[i]) < kLargest && std::abs(imaginaries[i]) < kLargest;
        if (!likely) refuse("has no finite value");
        visit(static_cast<int>(l), static_cast<int>(m), std::complex(reals[i], imaginaries[i]));
      }
    }
  }

 private:
  FitsTable table_;
  std::string place_;
  HarmonicsColumns columns_;
};

/// Of a_lm, from the file's first table on.
int count_harmonics_tables(const std::string& path) {
  constexpr int kEnough = 4;
  for (int count = 0; count < kEnough; ++count) {
    const FitsTable table(path, count);
    if (!harmonics_columns(table)) return count;
    if (!table.has_next()) return count + 1;
  }
  return kEnough;
}

int wanted_tables(const std::string& path, bool polarised) {
  if (!polarised) return 1;
  const int count = count_harmonics_tables(path);
  if (count < 3) {
    throw InputError("{} has the a_lm of {} only; map.stokes = IQU needs T, E and B, in three tables", path,
                     count < 2 ? "T" : "T and E");
  }
  return 3;
}

void warn_of_unread_parts(const FitsTable& first, bool polarised) {
  const int count = count_harmonics_tables(first.path());
  if (!polarised && count > 1) {
    log_warning(fmt::format("{}: its E and B are not used, as map.stokes is I", first.path()));
  }
  if (count > 3) log_warning(fmt::format("{}: the tables after T, E and B are not used", first.path()));
  if (polarised && follows_iau(first)) {
    log_warning(fmt::format("{}: it states the IAU's sign of U, but E and B are read as HEALPix defines them",
                            first.path()));
  }
}

}  // namespace

bool holds_harmonics(const std::string& path) {
  return harmonics_columns(FitsTable(path)).has_value();
}

int read_harmonics_lmax(const std::string& path, bool polarised) {
  int lmax = 0;
  for (int c = 0, count = wanted_tables(path, polarised); c < count; ++c) {
    HarmonicsTable(path, c).for_each(
        [&](int l, int /*m*/, std::complex<double> /*value*/) { lmax = std::max(lmax, l); });
  }
  return lmax;
}

HarmonicsHeader read_sky_harmonics(const SkyRequest& request, const HarmonicsSink& store) {
  const std::string& path = request.path;
  const int components = wanted_tables(path, request.polarised);
  std::vector<std::string> stated(components);
  for (int c = 0; c < components; ++c) stated[c] = HarmonicsTable(path, c).unit();
  const FitsTable first(path);
  const SkyUnits units = settle_units(first, stated, request, 0);
  const Frame frame = settle_frame(first, request.frame, "sky.frame");
  warn_of_unread_parts(first, request.polarised);

  int lmax = 0;
  int mmax = 0;
  double largest = 0;
  double largest_dropped = 0;
  for (int c = 0; c < components; ++c) {
    HarmonicsTable(path, c).for_each([&](int l, int m, std::complex<double> value) {
      lmax = std::max(lmax, l);
      mmax = std::max(mmax, m);
      value *= units.kelvin[c];
      const std::complex<double> kept = c > 0 && l < 2 ? 0 : m == 0 ? value.real() : value;
      largest = std::max(largest, std::norm(kept));
      largest_dropped = std::max(largest_dropped, std::norm(value - kept));
      store(c, l, m, std::complex<float>(kept));
    });
  }
  if (largest_dropped > 1e-12 * largest) {
    log_warning(
        fmt::format("{}: no sky has an imaginary a_l0, nor E or B below l = 2; these are dropped", path));
  }
  log_line(fmt::format("read {}: a_lm of {} to l = {} and m = {}, {}, in {}", path,
                       request.polarised ? "T, E and B" : "T", lmax, mmax, name_of(frame), units.text));
  return {frame, units.scale};
}

}  // namespace ringscan
