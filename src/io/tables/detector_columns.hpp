#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "io/tables/detector_table.hpp"
#include "io/text/table.hpp"
#include "model/instrument/detector.hpp"

namespace ringscan {

/// Up to `frequency`, in the order of `detector_keys`.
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
  frequency,
  leakage,
  ellipse,  ///< Planck's angle of the long axis, from the horn's.
  horn      ///< The angle from which Planck counts that of the polariser.
};

/// The columns of a detector table by what they give, and their units. Throws `InputError`.
class DetectorColumns {
 public:
  static bool is_known(const std::string& name);

  /// The columns that `choice` overrides or does not need are left unread.
  DetectorColumns(const TextTable& table, const DetectorChoice& choice);

  /// In the unit of the property's key, as is `range`. Empty without a column, or for an empty cell.
  std::optional<double> read(std::size_t row, DetectorProperty property, Range range) const;
  /// Empty likewise.
  std::string text(std::size_t row, DetectorProperty property) const;
  const std::vector<std::string>& overrides() const { return overrides_; }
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
  std::vector<std::string> overrides_;
  TemperatureScale net_scale_ = TemperatureScale::cmb;
};

}  // namespace ringscan
