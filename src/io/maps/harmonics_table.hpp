#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>

#include "base/error.hpp"
#include "io/maps/sky_header.hpp"

// HEALPix stores a_lm and b_lm in one table for each of T, E and B, with the columns index, real and imag.
// These readers use no MPI and throw `InputError`.
namespace ringscan {

inline constexpr int kMaxHarmonicsLmax = 3 * kMaxNside;

struct HarmonicsColumns {
  FitsColumn index;
  FitsColumn real;
  FitsColumn imaginary;
};

inline std::optional<HarmonicsColumns> harmonics_columns(const FitsTable& table) {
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

/// Counts the tables of a_lm with which the file begins. It stops at 4, which is more than any reader takes.
inline int count_harmonics_tables(const std::string& path) {
  constexpr int kEnough = 4;
  for (int count = 0; count < kEnough; ++count) {
    const FitsTable table(path, count);
    if (!harmonics_columns(table)) return count;
    if (!table.has_next()) return count + 1;
  }
  return kEnough;
}

}  // namespace ringscan
