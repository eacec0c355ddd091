#pragma once

#include "solve/calibration/offset_model.hpp"
#include "solve/calibration/residuals.hpp"
#include "solve/calibration/sketch.hpp"

namespace ringscan {

/// Where a template's columns of the sketch lie.
struct SketchPlaces {
  std::vector<int> solved{};  ///< Its amplitudes, or groups of them.
  std::vector<int> free{};    ///< What the offsets can add to those.
};

/// A template whose few amplitudes all ranks hold, as they span many segments. It is fitted in rounds around
/// the map-maker.
class SharedTemplate {
 public:
  virtual ~SharedTemplate() = default;

  virtual int64_t size() const = 0;
  /// Forgets the amplitudes.
  virtual void reset() = 0;
  /// Takes the template out of a segment's values.
  virtual void correct(std::size_t segment, std::span<double> values) = 0;
  /// Adds T times the `amplitudes`, where `sky` includes the dipole.
  virtual void add(std::size_t segment, std::span<const double> amplitudes, std::span<const double> sky,
                   std::span<double> values) = 0;
  /// Adds T' of the residual, which must be weighted, as the sky must include the dipole.
  virtual void project(const FittedSegment& fitted, std::span<double> gradient) = 0;
  virtual void move(std::span<const double> step) = 0;
};

}  // namespace ringscan
