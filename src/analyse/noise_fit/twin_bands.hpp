#pragma once

#include "analyse/noise_fit/periodogram.hpp"
#include "analyse/noise_fit/roll_off.hpp"
#include "solve/options.hpp"

namespace ringscan {

/// The power that a band has on average under this noise and roll-off.
double band_model(const DetectorNoise& noise, const RollOff& roll_off, const PowerBand& band);

/// Bands measured from noise that was drawn with a known model, and then treated as the data were.
///
/// Where the map and the gaps change a twin little, its scatter is mostly that of what was drawn. The mean of
/// that is known for the white part, and for the correlated part it is found from bare draws, which need no
/// map. So the scatter can be taken out: what was drawn is a control variate.
struct TwinBands {
  DetectorNoise model;
  RollOff roll_off;
  PowerBands bands{};
  int count = 0;  ///< The bands are the average of so many twins.
  /// This is the power of the correlated part alone in each band, averaged over `bare_count` other draws.
  std::vector<double> bare{};
  int bare_count = 0;
  /// Unless this is empty, it multiplies each band's `power`, to allow for a fit that has left the model.
  std::vector<double> allowances{};

  void add(const PowerBands& measured);
  void add_bare(const PowerBands& measured);

  /// Estimates the power that twins measure in a band on average.
  double power(std::size_t band) const;
  /// The variance of that estimate over that of one twin's power.
  double scatter(std::size_t band) const;
  /// The share of a band's power that does not follow what was drawn in the same harmonics.
  double foreign_share(std::size_t band) const;

 private:
  /// How much of the difference between the drawn power and its estimated mean is best taken out.
  double trust_in_bare(std::size_t band) const;
};

}  // namespace ringscan
