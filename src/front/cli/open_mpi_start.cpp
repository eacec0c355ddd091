#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <initializer_list>

#include "front/cli/launcher.hpp"

namespace ringscan {
namespace {

bool is_any_set(std::initializer_list<const char*> variables) {
  return std::ranges::any_of(variables, [](const char* name) { return std::getenv(name) != nullptr; });
}

/// The environment outranks Open MPI's files, so it is left alone for a user who keeps such a file. MPI_T
/// could tell what the files say, but it loads every component, which is the very cost to be saved.
bool has_own_parameter_file() {
  std::error_code ignored;
  return is_any_set({"OMPI_MCA_mca_base_param_files", "OMPI_MCA_mca_param_files",
                     "OMPI_MCA_mca_base_param_file_prefix", "OMPI_MCA_mca_base_envar_file_prefix"}) ||
         std::filesystem::exists(fmt::format("{}/.openmpi/mca-params.conf", environment("HOME")), ignored);
}

}  // namespace

void shorten_open_mpi_start() {
  const std::string_view ranks = environment("OMPI_COMM_WORLD_SIZE");
  const bool launched = is_any_set({"OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "SLURM_STEP_ID"});
  const bool one_node = !ranks.empty() && ranks == environment("OMPI_COMM_WORLD_LOCAL_SIZE");
  if ((launched && !one_node) || has_own_parameter_file()) return;

  if (!launched && !is_any_set({"OMPI_MCA_ess", "OMPI_MCA_pmix", "OMPI_MCA_ess_singleton_isolated"})) {
    setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
    // Without a daemon all jobs share one session folder, and one that ends removes it under another.
    if (!is_any_set({"OMPI_MCA_orte_tmpdir_base", "OMPI_MCA_orte_local_tmpdir_base"})) {
      const std::string_view base = environment("TMPDIR").empty() ? "/tmp" : environment("TMPDIR");
      setenv("OMPI_MCA_orte_top_session_dir", fmt::format("{}/ompi.{}.{}", base, getuid(), getpid()).c_str(),
             0);
    }
  }
  // The two are set together, because a site that prefers another layer may have turned shared memory off.
  if (!is_any_set({"OMPI_MCA_pml", "OMPI_MCA_btl", "OMPI_MCA_mtl"})) {
    setenv("OMPI_MCA_pml", "ob1", 0);
    setenv("OMPI_MCA_btl", "self,vader", 0);
  }
}

}  // namespace ringscan
