#pragma once

#include "solve/calibration/gain_template.hpp"
#include "solve/calibration/offset_model.hpp"
#include "solve/calibration/options.hpp"
#include "solve/calibration/residuals.hpp"
#include "solve/calibration/scan_dipole.hpp"
#include "solve/calibration/scan_sums.hpp"
#include "solve/templates/template_stack.hpp"

namespace ringscan {

class Curvature;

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

  /// Calls `work(level)` for each `OffsetLevel` of a segment, or of all segments.
  template <class Work>
  void for_each_level(std::size_t segment, Work work) {
    const StretchPart* part = sums.parts_of(segment).data();
    offsets.for_each_level(segment, [&](Slab baselines) {
      while (part->baselines.end <= baselines.begin) ++part;
      const GainStretch& stretch = sums.stretches[part->stretch];
      const double weight = as_vector(map_maker.offsets().weights(), baselines).sum();
      if (weight > 0)
        work(OffsetLevel{sums, stretch.detector, baselines, weight, offsets.frees_levels(segment),
                         stretch.gain});
    });
  }
  template <class Work>
  void for_each_level(Work work) {
    for (std::size_t k = 0; k < timeline.segments.size(); ++k) for_each_level(k, work);
  }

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
  std::vector<ListedTemplate> additive_list;
  std::optional<AdditiveColumns> columns;
  /// Each additive amplitude has the number of its detector here.
  std::vector<int64_t> detector_of_additive;
  /// This is the sum of all additive templates.
  TemplateStack additive{std::vector<Template*>()};
  /// This has the gains first, and then the additive templates. Gradients and steps follow its order.
  TemplateStack templates{std::vector<Template*>()};
  /// If so, the rounds take their sums from cells, and never read a sample.
  bool has_cells = false;
  ScanSums sums;
  /// The number of passes that have begun to make `sums`.
  int scan_passes = 0;
  /// Without gains the curvature does not depend on the streams, so the first fit leaves it here for all.
  std::shared_ptr<Curvature> lasting_curvature;
};

/// The memory of a cell, with the sums of three streams.
double bytes_per_cell(const CalibrationOptions& options, int stokes);
/// Whether that many cells serve a fit better than the samples of all ranks do.
bool cells_pay(const CalibrationOptions& options, int stokes, CrossingLayout layout, double cells,
               double samples);

}  // namespace ringscan
