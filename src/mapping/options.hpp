#pragma once

#include <string>

namespace ringscan {

enum class DestripeMethod { baselines, optimal };
enum class CrossingWeights { ml, pairs };
enum class SolverMethod { automatic, assembled, matrix_free, direct };

struct SolverOptions {
  SolverMethod method = SolverMethod::automatic;
  double tolerance = 1e-8;  ///< On |b - C a| / |b|.
  int max_iterations = 2000;
  std::string scratch_dir;  ///< For the direct solver's blocks, when they do not fit in memory.
};

}  // namespace ringscan
