#pragma once

#include <optional>
#include <span>
#include <string>

#include "sphere/grids/dipole.hpp"

namespace ringscan {

/// The parts of the satellite that turn.
enum class Rotor { spin, plate };

inline std::string name_of(Rotor rotor) {
  return rotor == Rotor::spin ? "spin" : "plate";
}

/// The cosine and sine of a rotor's angle at each sample.
struct RotorPhases {
  std::span<const double> cosine, sine;
};

/// What a source knows of its segments beside their pixels and values. No call needs another rank.
class Housekeeping {
 public:
  virtual ~Housekeeping() = default;

  /// Adds those parts of the dipole, in the unit of the values.
  virtual void add_dipole_to(std::size_t segment, DipoleParts parts, std::span<double> values) = 0;
  /// Valid until the next call.
  virtual RotorPhases phases(std::size_t segment, Rotor rotor) = 0;
  /// Where the samples look, in the map's frame; empty if that tells no more of their sky than their pixels
  /// do. Valid until the next call.
  virtual std::optional<Directions> directions(std::size_t /*segment*/) { return std::nullopt; }
};

/// Adds a cos(n angle) + b sin(n angle) for n = 1, 2, ..., where `amplitudes` are the pairs (a, b).
void add_harmonics(RotorPhases phases, std::span<const double> amplitudes, std::span<double> values);
/// The transpose: adds to `amplitudes`.
void project_harmonics(RotorPhases phases, std::span<const double> values, std::span<double> amplitudes);

}  // namespace ringscan
