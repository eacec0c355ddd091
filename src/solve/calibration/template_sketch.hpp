#pragma once

#include "solve/calibration/calibration_model.hpp"
#include "solve/calibration/sketch.hpp"

namespace ringscan {

/// Where some templates lie among the columns of a sketch.
struct SketchPlaces {
  /// These columns are amplitudes, or groups of gains.
  std::vector<int> solved{};
  /// These columns are what the offsets can add to the solved ones.
  std::vector<int> free{};
};

struct SketchedGain {
  /// The gains of one group share a column.
  int64_t group;
  /// This is the weighted square of the gain's template, without the means that the offsets take up.
  double weight;
  /// This is the `TemplateResponse::variance_factor` of the gain's detector.
  double variance_factor;
};

/// What one pass over the samples tells of the templates' normal matrix. Only rank 0 has the `matrices`.
struct SketchedTemplates {
  /// With gains, the first two columns are the orbital dipole and its means.
  static constexpr int kOrbitalColumn = 0, kOrbitalMeansColumn = 1;

  SketchedMatrices matrices{};
  SketchPlaces of_gains{}, of_additive{};
  std::vector<SketchedGain> gains{};
  /// This is the response of all gains together.
  TemplateResponse gain_response{};
  /// This is the weighted square of the sky plus the dipole, divided by that of the dipole.
  double dipole_share_seen = 0;
  /// Each additive amplitude has its `TemplateResponse::curvature_factor` here.
  std::vector<double> additive_factors{};
  /// For each additive template and detector, these are the amplitudes whose signals are more than the
  /// offsets take up. A harmonic that is aliased to zero frequency is not, nor is a sine at the Nyquist
  /// frequency.
  std::vector<std::vector<int>> varying{};
};

/// Makes the columns of the model's templates in each segment, and sketches their normal matrix. It gets
/// those of an additive template from `Template::add` alone.
class TemplateSketch {
 public:
  /// The model must outlive the sketch. All ranks must construct it together.
  explicit TemplateSketch(CalibrationModel& model);

  /// Adds a segment, whose `sky` must include the dipole if there are gains.
  void add(const FittedSegment& fitted);
  /// All ranks must call this together.
  SketchedTemplates finish() &&;

  /// The periods are joined into groups, so that the matrix stays small. This is their number for a detector.
  static int64_t groups_per_detector(int64_t detectors, int64_t periods);
  /// The size of the matrix, for this many gains and additive amplitudes of each detector.
  static int64_t columns(int64_t detectors, int64_t periods, int64_t additive);

 private:
  int64_t group_of(int64_t gain) const;
  /// Makes a segment's columns of an additive template in `values`: those of its detector's amplitudes, and
  /// then their means.
  Columns additive_columns(const FittedSegment& fitted, const AdditiveTemplate& entry, Array<double>& values);
  void add_with_gains(const FittedSegment& fitted, std::vector<Columns> blocks);
  /// All detectors' copies of one signal of an additive template share this response.
  TemplateResponse& response_of(const AdditiveTemplate& entry, int64_t own_amplitude) {
    return additive_responses_[entry.amplitudes.begin / model_.detectors +
                               own_amplitude / entry.per_signal * entry.per_signal];
  }

  CalibrationModel& model_;
  int64_t periods_, groups_per_detector_;
  int first_additive_, first_probe_;
  Sketch sketch_;
  /// Each detector's gains have one response.
  std::vector<TemplateResponse> gain_responses_;
  std::vector<TemplateResponse> additive_responses_;
  /// These are the weighted squares of each gain's and each additive amplitude's signal, without its levels.
  std::vector<double> gain_squares_, additive_squares_;
  double dipole_squares_ = 0;
  /// These additive amplitudes are zero, but for the one whose column is being made.
  std::vector<double> unit_;
  Array<double> gain_values_;
  std::vector<Array<double>> additive_values_;
};

}  // namespace ringscan
