#pragma once

#include "solve/calibration/gain_template.hpp"
#include "solve/calibration/offset_model.hpp"
#include "solve/calibration/options.hpp"
#include "solve/calibration/residuals.hpp"
#include "solve/calibration/scan_dipole.hpp"
#include "solve/templates/template_stack.hpp"

namespace ringscan {

class Curvature;

/// A template that does not depend on the streams. It has its amplitudes detector by detector, and as many
/// for one detector as for another. Every rank holds all of them.
struct AdditiveTemplate {
  std::unique_ptr<Template> model;
  /// This many amplitudes in a row make up one signal, as the cosine and the sine of a harmonic do.
  int64_t per_signal = 1;
  /// This is where its amplitudes lie among those of all additive templates.
  Slab amplitudes{};
};

/// All of a calibration that depends on the scan and the weights alone, and so serves every set of streams.
///
/// The streams are taken to be g (sky + dipole + offsets + noise) + A a, with the gains g, and the `additive`
/// templates A with their amplitudes a.
struct CalibrationModel {
  /// The map-maker and the housekeeping must outlive the model. All ranks must construct it together.
  CalibrationModel(MapMaker& map_maker, const MapMakerOptions& mapping, CalibrationOptions chosen,
                   Housekeeping& housekeeping);
  CalibrationModel(const CalibrationModel&) = delete;
  CalibrationModel& operator=(const CalibrationModel&) = delete;

  /// Makes the lists of templates for the map-maker's present weights. All ranks must call it together.
  void list_templates();

  const Comm& comm() const { return map_maker.comm(); }
  int64_t gain_count() const { return gains ? gains->size() : 0; }
  int64_t additive_count() const { return std::ssize(detector_of_additive); }
  /// The number of the sky's unknowns in the pixels of the crossings.
  double sky_unknowns() const { return timeline.stokes() * observed_pixels; }

  MapMaker& map_maker;
  Housekeeping& housekeeping;
  const CalibrationOptions options;
  /// This is a copy, because new weights build the map-maker anew.
  const Timeline timeline;
  /// The map-maker solves to this relative residual.
  const double tolerance;
  const int64_t detectors;
  /// The number of the crossings' pixels that any rank's samples touch.
  const double observed_pixels;
  /// If this is false, every noise level is 1, which says nothing of the raw streams' noise.
  const bool states_noise_levels;
  OffsetModel offsets;
  ScanDipole dipole;
  Residuals residuals;

  /// This is null unless gains are fitted.
  std::unique_ptr<GainTemplate> gains;
  /// The map-maker's noise levels are those of the raw streams divided by these gains.
  std::vector<double> gains_in_weights;
  std::vector<AdditiveTemplate> additive_list;
  /// Each additive amplitude has the number of its detector here.
  std::vector<int64_t> detector_of_additive;
  /// This is the sum of all additive templates.
  TemplateStack additive{std::vector<Template*>()};
  /// This has the gains first, and then the additive templates. Gradients and steps follow its order.
  TemplateStack templates{std::vector<Template*>()};
  /// Without gains the curvature does not depend on the streams, so the first fit leaves it here for all.
  std::shared_ptr<Curvature> lasting_curvature;
};

}  // namespace ringscan
