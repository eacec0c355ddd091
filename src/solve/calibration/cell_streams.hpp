#pragma once

#include "solve/calibration/calibration_model.hpp"

namespace ringscan {

/// A sky as the samples that take part in the fit see it.
struct SeenSky {
  /// It is zero in the slots that take no part.
  Array<double> slots;
  /// These are its weighted sums over each baseline.
  Array<double> baselines;
};

/// Completes a sky that is given in the slots of the crossings. It needs no other rank.
SeenSky seen_sky(const CalibrationModel& model, Array<double> slot_sky);

/// The weighted products of a round's residual and sky with the templates, over this rank's samples.
struct Projections {
  explicit Projections(const CalibrationModel& model);

  /// This is that of the residual with each of the model's `templates`.
  DenseVector gradient;
  /// This is that of the residual with itself.
  double squares = 0;
  /// These are those of the sky with itself and with the dipole, for each gain, or else for all samples.
  DenseVector sky_squares, sky_dipole;
  /// These are those of the sky with the additive templates, and with each baseline.
  DenseVector sky_additive;
  Array<double> sky_baselines;
};

/// How much of each thing that has sums a stream holds in one stretch.
struct CellShares {
  std::array<double, 3> streams{};
  double dipole = 0, solar = 0;
  /// This multiplies `CellStream::amplitudes`.
  double additive = 0;
  /// This multiplies `CellStream::sky`.
  double sky = 0;
};

/// A stream that is made up of things whose sums over cells are known, and so never needs its samples.
struct CellStream {
  CalibrationModel& model;
  std::function<CellShares(const GainStretch&)> shares_in;
  /// These may be null or empty if their shares are zero.
  const StreamSums* own = nullptr;
  std::span<const double> amplitudes{};
  const SeenSky* sky = nullptr;

  /// Does what `MapMaker::bin` would do with its samples. It must have only the first of the own streams, and
  /// no solar dipole. All ranks must call it together.
  void bin(Destriping& work) const;
  /// Returns its plain weighted average in each pixel. All ranks must call it together.
  SkyMap average() const;
  /// Projects what is left of it once the map-maker has fitted `map` and the `offsets`. The gains' template
  /// is the dipole plus `sky`, or if that is null plus `map`.
  Projections project(const SeenSky& map, std::span<const double> offsets) const;
};

}  // namespace ringscan
