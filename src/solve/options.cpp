#include "solve/options.hpp"

#include "base/error.hpp"
#include "solve/solvers/solver.hpp"

namespace ringscan {

std::optional<std::string> conflict_of_weights(const MapMakerOptions& options, bool polarised) {
  if (options.weights != CrossingWeights::pairs) return std::nullopt;
  if (polarised) return "pairs compares temperatures only; map.stokes = IQU needs destripe.weights = ml";
  if (options.method == DestripeMethod::optimal)
    return "destripe.method = optimal is a fit by least squares; use destripe.weights = ml";
  if (options.prior)
    return "destripe.prior weighs the data against the noise spectrum; use destripe.weights = ml";
  return std::nullopt;
}

void require_solvable(double unknowns, SolverMethod method) {
  if (unknowns > static_cast<double>(most_unknowns()))
    throw InputError(
        "{:.0f} unknowns pass the limit of 2^31; use longer baselines, or a PETSc with 64-bit indices and "
        "more ranks",
        unknowns);
  if (method != SolverMethod::matrix_free && unknowns > kMostFormedUnknowns)
    throw InputError("the matrix of {:.0f} unknowns could pass 2^31 entries; use solver.method = matrix-free",
                     unknowns);
}

void require_countable(double baselines, double on_one_rank, const SolverOptions& solver) {
  if ((stays_with_samples(solver.layout) ? on_one_rank : baselines) > INT32_MAX)
    throw InputError("{:.0f} baselines pass the limit of 2^31; use longer ones{}", baselines,
                     stays_with_samples(solver.layout) ? ", or more ranks" : "");
  require_solvable(baselines, solver.method);
}

}  // namespace ringscan
