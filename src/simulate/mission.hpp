#pragma once

#include "model/instrument/detector.hpp"
#include "model/instrument/radiometer.hpp"
#include "model/scan/pointing.hpp"
#include "model/scan/strategy.hpp"
#include "model/timeline/flagger.hpp"
#include "simulate/noise/correlated_noise.hpp"
#include "simulate/systematics.hpp"
#include "sphere/grids/dipole.hpp"

namespace ringscan {

struct NoiseOptions {
  std::uint64_t seed = 1;
  int series_rings = 0;  ///< 0: the whole mission.
  NoiseMethod method = NoiseMethod::automatic;
  NoiseSpectrum common{};  ///< One signal added to all detectors, relative to their mean white level.
  bool halves = false;     ///< The halves of a ring's spins may be asked for.
};

/// What is simulated, apart from the sky itself.
struct Mission {
  ScanStrategy scan;
  std::vector<Detector> detectors;
  Radiometer radiometer{};
  TemperatureScale units = TemperatureScale::cmb;
  MapGrids grids{};
  int baselines_per_ring = 1;
  bool convolve = false;
  double sky_fwhm_arcmin = 0;  ///< Of the beam that the sky holds already, which `convolve` allows for.
  bool dipole = false;
  NoiseOptions noise{};
  FlagOptions flags{};
  bool has_sky = true;
  bool interpolate = false;  ///< Samples look where they point, and not at the centres of the sky's pixels.
  Systematics systematics{};
  bool many_realisations = false;  ///< More is then worth keeping.

  /// Those that are on.
  Causes causes() const;
  bool has_plate() const { return scan.continuous() && scan.plate_rpm != 0; }
  /// Whether the ideal signal is read at other places than the centres of the sky's pixels.
  bool reads_between_pixels() const { return interpolate || scan.smears; }
  /// A bound on the radians by which any beam moves in the time of one sample.
  double longest_arc() const;

  /// The one round beam of the ideal signal: the mean of the detectors' widths.
  double common_fwhm_arcmin() const;
  /// The width of the Gaussian that brings the sky to this width; 0 without `convolve`.
  double smoothing_arcmin(double fwhm_arcmin) const;
  /// The least such width along any axis of any beam; 0 if a file gives a beam's shape.
  double least_smoothing_arcmin() const;

  /// The factor that takes a fluctuation of the CMB to `units`.
  double to_units(TemperatureScale from, double cmb_kelvin = kCmbKelvin) const {
    return scale_factor(from, units, radiometer.frequency_ghz, cmb_kelvin);
  }
  Dipole dipole_of(const Detector& detector) const {
    return {kCmbKelvin * to_units(TemperatureScale::cmb), detector.frequency_ghz};
  }
  /// Eq. 1: the white noise of one raw sample, in kelvin of `units`. A detector without noise has the
  /// radiometer's level here, as its samples still need a weight.
  double raw_sigma(const Detector& detector) const;
  /// The mean of that over the detectors, with those without noise as zero.
  double mean_raw_sigma() const;

  /// Segments are in the order (ring, detector).
  Timeline timeline(Slab rings) const;
  /// The mission and `timeline` must outlive it.
  std::unique_ptr<ModelPointing> pointing(const Timeline& timeline) const {
    return pointing(timeline, detectors);
  }
  /// The same with other beams, which must outlive it too.
  std::unique_ptr<ModelPointing> pointing(const Timeline& timeline, std::span<const Detector> beams) const;
  /// The model of each detector's correlated noise, then that of the common mode. Throws `InputError`.
  std::vector<NoiseModel> noise_models() const;
};

}  // namespace ringscan
