#pragma once

#include <optional>
#include <span>
#include <string>

#include "sphere/grids/dipole.hpp"

namespace ringscan {

/// The parts of the satellite that turn.
enum class Rotor { spin, plate };

/// Pickup, and the templates that fit it, have at most so many harmonics of a rotor.
inline constexpr int kMostRotorHarmonics = 256;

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

  /// Adds some parts of the dipole to a segment's values, in their unit.
  virtual void add_dipole_to(std::size_t segment, DipoleParts parts, std::span<double> values) = 0;
  /// Returns a rotor's angle at each of a segment's samples. The result is valid until the next call.
  virtual RotorPhases phases(std::size_t segment, Rotor rotor) = 0;
  /// Returns where the samples look, in the map's frame, or nothing if that tells no more of their sky than
  /// their pixels do. The result is valid until the next call.
  virtual std::optional<Directions> directions(std::size_t /*segment*/) { return std::nullopt; }
};

/// Adds a cos(n angle) + b sin(n angle) for n = 1, 2, ..., where `amplitudes` are the pairs (a, b).
void add_harmonics(RotorPhases phases, std::span<const double> amplitudes, std::span<double> values);
/// Applies the transpose of `add_harmonics` to `values`, and adds the result to `amplitudes`.
void project_harmonics(RotorPhases phases, std::span<const double> values, std::span<double> amplitudes);

}  // namespace ringscan
