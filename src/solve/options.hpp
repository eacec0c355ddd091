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

enum class DestripeMethod { baselines, optimal };
enum class CrossingWeights { ml, pairs };
enum class SolverMethod { automatic, assembled, matrix_free, direct };

inline std::string_view name_of(SolverMethod method) {
  constexpr std::array kNames{"auto", "assembled", "matrix-free", "direct"};
  return kNames[static_cast<std::size_t>(method)];
}

/// Who holds the crossings: the owners of the `pixels`, or those of the `samples`. `streamed` is the latter
/// with nothing kept for each sample, so that the source must place them again in every pass.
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
  double tolerance = 1e-8;  ///< On |b - C a| / |b|.
  int max_iterations = 2000;
  std::string scratch_dir{};  ///< For the direct solver's blocks, when they do not fit in memory.
  /// What the direct solver may take on a rank. It is derived, not a setting.
  double direct_memory_bytes = std::numeric_limits<double>::infinity();
  CrossingLayout layout = CrossingLayout::automatic;  ///< To the map-maker, that is `pixels`.
  /// Whether a limit on the process leaves room for OpenBLAS's buffer beside the job. It is derived too.
  bool blas_fits = true;
  /// Whether `direct` gives way to `matrix_free` where the system is nearly singular. It is derived too.
  bool may_give_way = false;
  bool must_converge = true;  ///< Otherwise the last iterate serves.
};

/// Noise that takes the place of what a detector's segments state.
struct DetectorNoise {
  double scale = 1;  ///< Of their E.
  NoiseSpectrum spectrum{};
};

struct MapMakerOptions {
  DestripeMethod method = DestripeMethod::baselines;
  CrossingWeights weights = CrossingWeights::ml;
  SolverOptions solver{};  ///< `automatic` means matrix-free here.
  double max_condition = 100;
  std::optional<CrossingMask> mask{};
  bool prior = false;                  ///< Offsets have the prior that the segments' spectra imply.
  std::vector<DetectorNoise> noise{};  ///< For each detector, or none. It leaves no common mode.
  bool keeps_weights = false;          ///< Beside their inverse; see `PixelCovariance`.
};

/// A setting that cannot be used with the others, and the reason.
struct OptionConflict {
  std::string key;
  std::string reason;
};

/// Decides which of the map-maker's options combine, for the settings and for the library alike. Every
/// method, prior, solver and layout goes with every other, so only the paper's weights of pairs can conflict.
std::optional<OptionConflict> find_conflict(const MapMakerOptions& options, bool polarised);

/// The most unknowns whose matrix is formed. Its entries then stay below 2^31.
inline constexpr int64_t kMostFormedUnknowns = 46340;

/// Throws `InputError` unless this solver can count so many unknowns, of all ranks together.
void require_solvable(double unknowns, SolverMethod method);
/// Throws `InputError` unless both the layout and the solver can count so many baselines, in all and on one
/// rank.
void require_countable(double baselines, double on_one_rank, const SolverOptions& solver);

}  // namespace ringscan
