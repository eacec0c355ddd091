#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "formats/text/table.hpp"
#include "instrument/detector.hpp"

namespace ringscan {

/// Up to `beam_file`, in the order of `detector_keys`.
enum class DetectorProperty {
  theta,
  phi,
  polarisation,
  efficiency,
  fwhm,
  net,
  knee,
  slope,
  fmin,
  gain,
  ellipticity,
  orientation,
  beam_file,
  leakage,
  ellipse,  ///< Planck's angle of the long axis, from the horn's.
  horn,     ///< The angle from which Planck counts that of the polariser.
  frequency
};

/// The columns of a detector table by what they give, and their units. Throws `InputError`.
class DetectorColumns {
 public:
  static bool is_known(const std::string& name);

  /// The columns of the keys in `overrides` are left unread, as are those of the beams' `shapes` if they are
  /// not needed.
  DetectorColumns(const TextTable& table, const std::vector<std::string>& overrides, bool shapes);

  /// In the unit of the property's key, as is `range`. Empty without a column, or for an empty cell.
  std::optional<double> read(std::size_t row, DetectorProperty property, Range range) const;
  /// Empty likewise.
  std::string text(std::size_t row, DetectorProperty property) const;
  TemperatureScale net_scale() const { return net_scale_; }
  /// See `DetectorTable`.
  std::map<std::string, std::string> replacing_columns(const std::vector<Detector>& detectors) const;

 private:
  struct Found {
    DetectorProperty property;
    std::size_t position;
    double factor = 1;  ///< To the unit of the key.
  };

  void find_columns(bool shapes);
  void settle_units();
  void mend_copied_units();

  const TextTable& table_;
  std::vector<Found> found_;
  TemperatureScale net_scale_ = TemperatureScale::cmb;
};

}  // namespace ringscan
