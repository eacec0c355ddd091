#pragma once

#include <array>
#include <limits>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "model/noise/noise_spectrum.hpp"
#include "solve/pixels/crossing_mask.hpp"

namespace ringscan {

/// The noise is fitted either by one offset for each baseline, or by the `optimal` method's harmonics.
enum class DestripeMethod { baselines, optimal };
/// Crossings have either the weights of maximum likelihood, or the paper's weights of pairs of samples.
enum class CrossingWeights { ml, pairs };
/// The conjugate gradient works on an `assembled` sparse matrix or `matrix_free`, and `direct` is a Cholesky
/// factorisation. A map-maker takes `automatic` to mean `matrix_free`.
enum class SolverMethod { automatic, assembled, matrix_free, direct };

inline std::string_view name_of(SolverMethod method) {
  constexpr std::array kNames{"auto", "assembled", "matrix-free", "direct"};
  return kNames[static_cast<std::size_t>(method)];
}

/// Says who holds the crossings: the owners of the `pixels`, or those of the `samples`. `streamed` is like
/// `samples` with nothing kept for each sample, so that the source must place them again in every pass. A
/// map-maker takes `automatic` to mean `pixels`.
enum class CrossingLayout { automatic, pixels, samples, streamed };

inline std::string_view name_of(CrossingLayout layout) {
  constexpr std::array kNames{"auto", "pixels", "samples", "streamed"};
  return kNames[static_cast<std::size_t>(layout)];
}

inline bool stays_with_samples(CrossingLayout layout) {
  return layout == CrossingLayout::samples || layout == CrossingLayout::streamed;
}

struct SolverOptions {
  SolverMethod method = SolverMethod::automatic;
  /// The iterations stop once the relative residual |b - C a| / |b| is below this.
  double tolerance = 1e-8;
  int max_iterations = 2000;
  /// The direct solver keeps its blocks in this folder when they do not fit in memory.
  std::string scratch_dir{};
  /// The memory that the direct solver may take on a rank. The planner derives it, and it is not a setting.
  double direct_memory_bytes = std::numeric_limits<double>::infinity();
  CrossingLayout layout = CrossingLayout::automatic;
  /// Whether the limits on the process leave room for OpenBLAS's buffer beside the job. If they do not, the
  /// preconditioner has no coarse level. The planner derives it, and it is not a setting.
  bool blas_fits = true;
  /// Whether `direct` gives way to `matrix_free` where the system is nearly singular. The planner derives it,
  /// and it is not a setting.
  bool may_give_way = false;
  /// Whether it is an error to reach `max_iterations`. If it is not, the last iterate serves as the solution.
  bool must_converge = true;
};

/// Noise that takes the place of what a detector's segments state.
struct DetectorNoise {
  /// The segments' white noise is multiplied by this.
  double scale = 1;
  NoiseSpectrum spectrum{};
};

struct MapMakerOptions {
  DestripeMethod method = DestripeMethod::baselines;
  CrossingWeights weights = CrossingWeights::ml;
  SolverOptions solver{};
  /// A pixel of I, Q and U is left out if the condition number of its weights is above this.
  double max_condition = 100;
  std::optional<CrossingMask> mask{};
  /// Whether the offsets have the prior that the segments' spectra imply.
  bool prior = false;
  /// Unless this is empty, it has each detector's noise, and the segments' common mode is dropped.
  std::vector<DetectorNoise> noise{};
  /// Whether `PixelCovariance::weights` is kept beside its inverse.
  bool keeps_weights = false;
};

/// Decides which of the map-maker's options combine, for the settings and for the library alike. Every
/// method, prior, solver and layout goes with every other, so only the paper's weights of pairs can conflict:
/// they are no fit by least squares. Returns the reason if they do.
std::optional<std::string> conflict_of_weights(const MapMakerOptions& options, bool polarised);

/// The most unknowns whose matrix is formed. Its entries then stay below 2^31.
inline constexpr int64_t kMostFormedUnknowns = 46340;

/// Throws `InputError` unless this solver can count so many unknowns, of all ranks together.
void require_solvable(double unknowns, SolverMethod method);
/// Throws `InputError` unless both the layout and the solver can count so many baselines, in all and on one
/// rank.
void require_countable(double baselines, double on_one_rank, const SolverOptions& solver);

}  // namespace ringscan
