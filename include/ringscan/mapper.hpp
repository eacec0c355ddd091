#pragma once

#include <array>
#include <complex>
#include <optional>
#include <variant>

#include "ringscan/results.hpp"

namespace ringscan {

/// Views of the caller's arrays, in either width.
using Reals = std::variant<std::span<const double>, std::span<const float>>;
using Integers = std::variant<std::span<const std::int64_t>, std::span<const std::int32_t>>;

/// Over the white noise's, the power is (f^slope + knee^slope) / (f^slope + fmin^slope) + (drift / f)^2.
struct Noise {
  double knee_hz = 0;
  double slope = 1;
  double fmin_hz = 0;
  double drift_hz = 0;
};

/// An unbroken stretch of one detector's samples, apart from their values. An array has an entry for each
/// sample, or is empty. Angles are in radians. A flagged sample's other entries may be anything.
struct SampleArrays {
  /// Where they look: either pixels, which are negative where flagged, ...
  Integers pixels{};
  /// ... or colatitudes and longitudes, ...
  Reals theta{}, phi{};
  Reals psi{};  ///< With either: the polariser's angle, from south toward east.
  /// ... or x, y, z, w of each rotation from the telescope to the sky. The beam is on z, the polariser on x.
  Reals quaternions{};
  std::array<double, 4> mount{0, 0, 0, 1};   ///< Without pixels: from the detector to the telescope, ...
  std::array<double, 4> to_map{0, 0, 0, 1};  ///< ... and from that sky's frame to the map's.

  /// A sample measures I + q Q + u U. Without these two, q + i u is `response` exp(2 i psi), and with a
  /// half-wave plate also times exp(4 i plate_angle).
  Reals q{}, u{};
  std::complex<double> response = 1;
  Reals plate_angles{};
  Reals spin_angles{};  ///< For the spin's templates.

  std::span<const std::uint8_t> flags{};  ///< Not zero where flagged.
  /// The white noise of all samples, or of each. Either all stretches have one of them, or none has.
  std::optional<double> sigma{};
  Reals sigmas{};

  /// Cuts the samples, in order, into parts that have one offset each. They add up to the samples.
  std::span<const std::int64_t> baseline_lengths{};

  /// The rest is for priors, the optimal method and templates. Detectors count from 0 over all ranks.
  int detector = 0;
  std::optional<Noise> noise{};
  double sample_time_s = 0;
  /// By default, where this rank's last stretch of the detector ended. Under a prior, a stretch has a free
  /// zero level of its own, unless it starts where the detector's last one ended and either states that or is
  /// a ring.
  std::optional<double> start_s{};
  int ring_spins = 0;  ///< If positive, the samples go once round a ring, and average its spins.
};

struct MapperOptions {
  DestriperOptions solver{};
  bool ring_ordering = false;  ///< HEALPix's RING numbers for the pixels, the mask and the maps.
  /// Whether offsets have the prior that the noise implies. By default they do under `optimal`, and where the
  /// stretches state their noise and the map gains by it.
  std::optional<bool> prior{};
  bool optimal = false;  ///< The minimum-variance map for that noise.
  /// A map on the grid, or at another level of it. Where it is zero, samples do not help to fit the noise.
  std::span<const std::uint8_t> mask{};
  /// Fits out the first harmonics of these angles, for each detector.
  bool spin_templates = false, plate_templates = false;
  int harmonics = 8;
  /// If not, `max_iterations` ends a solve without an error, and the summary has the residual that is left.
  bool must_converge = true;
};

/// A `Destriper` with all of the map-maker: angles, priors, the optimal method, masks and templates. What is
/// said there of MPI, PETSc and collective calls holds here too.
class Mapper {
 public:
  /// A rank may have any number of stretches, of fewer than 2^31 samples in all. Their arrays are not copied,
  /// and must outlive the Mapper unchanged. All ranks give the same grid and options.
  Mapper(MPI_Comm comm, const MapGrid& grid, std::vector<SampleArrays> stretches,
         const MapperOptions& options = {});
  Mapper(Mapper&& other) noexcept;
  Mapper& operator=(Mapper&& other) noexcept;
  ~Mapper();

  /// Takes the values of each stretch, finite unless flagged. "baselines" are this rank's, in its order.
  Results destripe(std::span<const Reals> values);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace ringscan
