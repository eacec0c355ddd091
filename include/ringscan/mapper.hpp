#pragma once

#include <array>
#include <complex>
#include <optional>
#include <variant>

#include "ringscan/results.hpp"

namespace ringscan {

/// These are views of the caller's arrays, in either width.
using Reals = std::variant<std::span<const double>, std::span<const float>>;
using Integers = std::variant<std::span<const std::int64_t>, std::span<const std::int32_t>>;

/// Over the white noise's, the power is (f^slope + knee^slope) / (f^slope + fmin^slope) + (drift / f)^2.
struct Noise {
  double knee_hz = 0;
  double slope = 1;
  double fmin_hz = 0;
  double drift_hz = 0;
};

/// These describe an unbroken stretch of one detector's samples, apart from their values. An array has an
/// entry for each sample, or is empty. Angles are in radians. A flagged sample's other entries may be
/// anything.
struct SampleArrays {
  /// The pointing is given by `pixels`, by `theta` and `phi`, or by `quaternions`. A negative pixel is a
  /// flag.
  Integers pixels{};
  /// These are colatitudes and longitudes.
  Reals theta{}, phi{};
  Reals psi{};  ///< The polariser's angle, from south toward east, goes with pixels or with theta and phi.
  /// Each x, y, z, w is a rotation from the telescope to the sky. The beam is on z, the polariser on x.
  Reals quaternions{};
  std::array<double, 4> mount{0, 0, 0, 1};   ///< This rotates from the detector to the telescope.
  std::array<double, 4> to_map{0, 0, 0, 1};  ///< This rotates from the pointing's frame to the map's.

  /// A sample measures I + q Q + u U. Without these two, q + i u is `response` exp(2 i psi), and with a
  /// half-wave plate also times exp(4 i plate_angle).
  Reals q{}, u{};
  std::complex<double> response = 1;
  Reals plate_angles{};
  Reals spin_angles{};  ///< Only the spin's templates need them.

  std::span<const std::uint8_t> flags{};  ///< A sample is flagged where this is not zero.
  /// These give the white noise of all samples, or of each. Either all stretches have one of them, or none
  /// has.
  std::optional<double> sigma{};
  Reals sigmas{};

  /// These cut the samples, in order, into parts that have one offset each. They add up to the samples.
  std::span<const std::int64_t> baseline_lengths{};

  /// The rest is for priors, the optimal method and templates. Detectors count from 0 over all ranks.
  int detector = 0;
  std::optional<Noise> noise{};
  double sample_time_s = 0;
  /// By default a stretch starts where this rank's last stretch of the detector ended. Under a prior, a
  /// stretch has a free zero level of its own, unless it starts where the detector's last one ended and
  /// either states that or is a ring.
  std::optional<double> start_s{};
  int ring_spins = 0;  ///< If positive, the samples go once round a ring, and average its spins.
};

struct MapperOptions {
  DestriperOptions solver{};
  bool ring_ordering = false;  ///< The pixels, the mask and the maps then have HEALPix's RING numbers.
  /// This says whether offsets have the prior that the noise implies. By default they do under `optimal`, and
  /// where the stretches state their noise and the map gains by it.
  std::optional<bool> prior{};
  bool optimal = false;  ///< The map then has the least variance for the stretches' noise.
  /// The mask is a map on the grid, at any level. Where it is zero, samples do not help to fit the noise.
  std::span<const std::uint8_t> mask{};
  /// These fit out the first `harmonics` of the spin's or the plate's angle, for each detector.
  bool spin_templates = false, plate_templates = false;
  int harmonics = 8;
  /// If this is false, `max_iterations` ends a solve without an error, and the summary has the residual that
  /// is left.
  bool must_converge = true;
};

/// A Mapper is a `Destriper` with all of the map-maker: angles, priors, the optimal method, masks and
/// templates. What is said at `Destriper` of MPI, PETSc and collective calls holds here too.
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
