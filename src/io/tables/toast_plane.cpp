#include "io/tables/toast_plane.hpp"

#include <algorithm>
#include <cmath>

#include "base/error.hpp"
#include "base/log.hpp"
#include "base/units.hpp"
#include "io/hdf5/reader.hpp"
#include "io/tables/peer_plane.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

/// Each of TOAST's columns is paired with its name in a detector table. TOAST's weights follow the leakage,
/// so its efficiency is read only where there is no leakage.
constexpr std::pair<const char*, const char*> kToastColumns[] = {
    {"pol_leakage", "epsilon"}, {"pol_efficiency", "efficiency"},
    {"fwhm", "fwhm"},           {"psd_net", "net"},
    {"psd_fknee", "knee"},      {"psd_alpha", "slope"},
    {"psd_fmin", "fmin"},       {"bandcenter", "frequency"}};

/// Describes the item of metadata that `lines` start with as "name = value unit", or by its name alone if it
/// has no value and unit.
std::string stated_quantity(std::span<const std::string> lines) {
  std::string name = lines[0].substr(2, lines[0].find(':') - 2);
  if (lines.size() < 3 || !lines[2].starts_with("    value: ")) return name;
  const std::size_t unit = lines[1].find("{unit: ");
  if (unit == std::string::npos) return name;
  return fmt::format("{} = {} {}", name, lines[2].substr(11),
                     lines[1].substr(unit + 7, lines[1].size() - unit - 8));
}

class ToastPlane {
 public:
  ToastPlane(const Hdf5Reader& file, const std::string& name)
      : table_(file.dataset(name)), names_(table_.text_column("name")), unused_(table_.column_names()) {
    const std::string description = name + ".__table_column_meta__";
    if (file.has(description)) description_ = file.dataset(description).read_texts();
    std::ranges::transform(names_, names_.begin(), printable);
    std::erase(unused_, "name");
  }

  /// TOAST's focal-plane frame (x, y, z) is (u, v, p), and a detector is sensitive along its own x. Behind a
  /// plate at h it responds at 2 (h - gamma) from there.
  std::vector<TextTable::Cells> layout(bool behind_plate) {
    const std::vector<double> quaternions = take("quat", 4);
    const std::vector<double> gamma = behind_plate && has("gamma") ? gamma_rad() : std::vector<double>();
    std::vector<Seat> seats;
    std::vector<double> angles;
    for (std::size_t row = 0; row < names_.size(); ++row) {
      seats.push_back(seat_of(std::span(quaternions).subspan(4 * row, 4),
                              fmt::format("{}, row {}", table_.path(), row + 1)));
      angles.push_back(gamma.empty() ? seats.back().twist : 2 * gamma[row] - seats.back().twist);
    }
    return layout_columns(names_, seats, angles);
  }

  bool has(const std::string& column) const { return table_.has_column(column); }

  TextTable::Cells cells(const std::string& column, const std::string& heading) {
    TextTable::Cells cells{heading, astropy_unit(description_, column), {}};
    // K / sqrt(Hz) and K sqrt(s) both mean to TOAST that a sample's variance is NET^2 times the sampling
    // rate.
    if (const std::size_t at = cells.unit.find("/ Hz(1/2)"); at != std::string::npos)
      cells.unit.replace(at, std::string::npos, "s(1/2)");
    if (cells.unit == "1 / s") cells.unit = "Hz";
    if (cells.unit.empty() && !is_among(heading, {"epsilon", "efficiency", "slope"}))
      throw lacks_unit(column);
    for (const double value : take(column, 1))
      cells.texts.push_back(std::isnan(value) ? "" : fmt::format("{}", value));
    return cells;
  }

  void warn_of_the_rest() {
    const auto meta = std::ranges::find(description_, "meta: !!omap");
    for (auto line = meta; line != description_.end(); ++line) {
      if (line->starts_with("- ") && !line->starts_with("- __"))
        unused_.push_back(stated_quantity({line, description_.end()}));
    }
    if (!unused_.empty()) log_warning(fmt::format("{}: not used: {}", table_.path(), join(unused_)));
  }

 private:
  InputError lacks_unit(const std::string& column) const {
    return InputError("{}: the column '{}' has no unit that fits it; TOAST states one in {}", table_.place(),
                      column, "focalplane.__table_column_meta__");
  }

  std::vector<double> take(const std::string& column, std::size_t width) {
    std::vector<double> values = table_.number_column(column);
    if (values.size() != width * names_.size())
      throw InputError("{}: the column '{}' must have {} in each row", table_.place(), column,
                       width == 1 ? "one number" : "four numbers");
    std::erase(unused_, column);
    return values;
  }

  std::vector<double> gamma_rad() {
    const auto unit = parse_column_unit(astropy_unit(description_, "gamma"));
    if (!unit || unit->dimension != Dimension::angle) throw lacks_unit("gamma");
    std::vector<double> gamma = take("gamma", 1);
    for (double& each : gamma) each *= unit->size * kDegree;
    return gamma;
  }

  Hdf5Dataset table_;
  std::vector<std::string> names_;
  std::vector<std::string> unused_;
  std::vector<std::string> description_;
};

}  // namespace

TextTable read_toast_plane(const std::string& path, bool behind_plate) {
  const Hdf5Reader file(path);
  const std::string name = file.has("focalplane") ? "focalplane" : "instrument/focalplane";
  if (!file.has(name))
    throw InputError("{} is HDF5, but has neither of TOAST's /focalplane and /instrument/focalplane", path);
  ToastPlane plane(file, name);
  std::vector<TextTable::Cells> columns = plane.layout(behind_plate);
  for (const auto& [theirs, ours] : kToastColumns) {
    const bool is_settled = std::string_view(ours) == "efficiency" && plane.has("pol_leakage");
    if (plane.has(theirs) && !is_settled) columns.push_back(plane.cells(theirs, ours));
  }
  plane.warn_of_the_rest();
  return {columns, path};
}

}  // namespace ringscan
