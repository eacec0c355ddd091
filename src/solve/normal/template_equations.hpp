#pragma once

#include "solve/normal/normal_matrix.hpp"
#include "solve/options.hpp"
#include "solve/pixels/scan_tables.hpp"
#include "solve/templates/template.hpp"

namespace ringscan {

/// The equations (T' w Z T + L) a = T' w Z y, which fit a template with the prior L together with the sky.
struct TemplateEquations {
  /// The samples' part of the matrix, which also takes in the rows of L that are diagonal.
  std::shared_ptr<NormalMatrix> data;
  /// The rest of L.
  std::vector<Coupling> prior_couplings;
  LinearSystem system;
  /// Whether the sky that was eliminated has Q and U, which changes the advice for an ill-posed job.
  bool polarised = false;
};

/// Returns the fastest kernel for this template on these tables, with the diagonal `added`. The tables and
/// the template must outlive it. All ranks call it together.
std::shared_ptr<NormalMatrix> make_normal_matrix(ScanTables& tables, Template& model, Array<double> added,
                                                 double tolerance);

/// Adds the template's prior and preconditioner to that kernel, and the coarse sky where it pays.
TemplateEquations make_template_equations(ScanTables& tables, Template& model, const SolverOptions& options);

}  // namespace ringscan
