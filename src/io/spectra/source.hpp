#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "sphere/grids/spectrum.hpp"

// The steps from a spectrum file to C_l. No MPI; they throw `InputError`.
namespace ringscan {

inline constexpr int kMaxMultipole = 100'000;

/// A file's numbers, before they are understood.
struct SpectrumSource {
  std::string origin;
  bool is_fits = false;
  std::size_t column_count = 0;
  std::vector<std::string> names;  ///< As `column_name` gives them; empty if there is no header.
  std::vector<std::string> units;  ///< One for each column, or none.
  std::string comments;
  /// Only the columns that matter are read, so the others may hold anything.
  std::function<std::vector<double>(std::size_t column)> read;
  std::function<std::string(std::size_t row)> place;
};

enum class SpectrumColumn { l, tt, ee, bb, te, other, unknown };

/// What a name such as "ell", "Dl_TT" or "GRADIENT" stands for.
SpectrumColumn spectrum_column(const std::string& name);

/// The file's own numbers, in its own unit. The polarised ones may each be empty.
struct SpectrumRows {
  std::vector<double> l;
  AngularSpectrum values;
  std::size_t tt_column = 0;
  std::vector<std::size_t> power_columns;  ///< TT's and the polarised ones.
  bool is_counted = false;                 ///< There is no column of l, and `l` counts the rows from 0.
  std::string layout;                      ///< For the log.
};

/// Picks the columns by the setting sky.columns, or by the header, or by their sizes and signs.
SpectrumRows pick_spectrum_columns(const SpectrumSource& source, const std::vector<std::string>& columns);

/// `unit` and `columns` are the settings sky.unit and sky.columns. Logs how the file was read, unless
/// `quiet`.
AngularSpectrum interpret_spectrum(const SpectrumSource& source, const std::string& unit,
                                   const std::vector<std::string>& columns, bool quiet = false);

SpectrumSource text_spectrum_source(std::string_view bytes, const std::string& origin);

/// The text of lcdm.txt or scdm.txt, compiled in.
std::optional<std::string_view> built_in_spectrum(std::string_view name);

}  // namespace ringscan
