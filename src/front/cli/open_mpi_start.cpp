#include <dlfcn.h>
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <optional>
#include <sstream>
#include <string>
#include <vector>

#include "front/cli/launcher.hpp"

// The environment outranks Open MPI's files, so they are read first. MPI_T could ask Open MPI itself, but it
// loads every component, which is the cost to be saved, and it fixes the values before they can be set.

namespace ringscan {
namespace {

struct McaParameter {
  std::string name;
  std::vector<std::string> values;
  bool enforced = false;  ///< By the site's override file, which warns of any other value.
};

// Unlike `split_list`, this accepts any text: a faulty line is Open MPI's to report.
std::vector<std::string> words_of_parameter(std::string_view line) {
  std::string text(line.substr(0, line.find('#')));
  std::ranges::replace_if(
      text, [](char letter) { return std::strchr("=,\"'", letter) != nullptr; }, ' ');
  std::istringstream stream(text);
  return {std::istream_iterator<std::string>(stream), {}};
}

void add_parameter(std::string_view text, bool enforced, std::vector<McaParameter>& parameters) {
  std::vector<std::string> words = words_of_parameter(text);
  if (!words.empty() && words.front().ends_with("-mca")) words.erase(words.begin());
  if (words.empty()) return;
  std::string name = words.front();
  if (name.starts_with("ompi_") || name.starts_with("opal_") || name.starts_with("orte_")) name.erase(0, 5);
  words.erase(words.begin());
  parameters.push_back({name, words, enforced});
}

bool add_parameter_file(const std::filesystem::path& path, bool enforced,
                        std::vector<McaParameter>& parameters) {
  std::ifstream file(path);
  for (std::string line; std::getline(file, line);) add_parameter(line, enforced, parameters);
  return file.is_open();
}

// Where the Open MPI that this process has loaded would keep its files. Empty for another MPI.
std::filesystem::path site_folder() {
  Dl_info library{};
  const void* symbol = dlsym(RTLD_DEFAULT, "ompi_mpi_init");
  if (symbol == nullptr || dladdr(symbol, &library) == 0) return {};
  if (!environment("OPAL_DESTDIR").empty()) return {};
  if (!environment("OPAL_SYSCONFDIR").empty()) return environment("OPAL_SYSCONFDIR");
  if (!environment("OPAL_PREFIX").empty()) return std::filesystem::path(environment("OPAL_PREFIX")) / "etc";
  std::error_code ignored;
  const std::filesystem::path path = std::filesystem::canonical(library.dli_fname, ignored);
  return path.string().starts_with("/usr/lib") ? "/etc/openmpi" : path.parent_path().parent_path() / "etc";
}

// All that Open MPI will be told, or nothing if some of it cannot be seen.
std::optional<std::vector<McaParameter>> given_parameters() {
  std::vector<McaParameter> parameters;
  const std::filesystem::path site = site_folder();
  const std::filesystem::path home = environment("HOME");
  // Every installation has this file, so without it the folder is the wrong one.
  if (site.empty() || home.empty() ||
      !add_parameter_file(site / "openmpi-mca-params.conf", false, parameters))
    return {};
  add_parameter_file(site / "openmpi-mca-params-override.conf", true, parameters);
  add_parameter_file(home / ".openmpi/mca-params.conf", false, parameters);
  constexpr std::string_view kPrefix = "OMPI_MCA_";
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    if (text.starts_with(kPrefix)) add_parameter(text.substr(kPrefix.size()), false, parameters);
  }
  const auto names_more_files = [](const McaParameter& parameter) {
    return parameter.name.starts_with("mca_") && parameter.name.find("_file") != std::string::npos;
  };
  if (std::ranges::any_of(parameters, names_more_files)) return {};
  return parameters;
}

// A list that only rules out networks, as Debian's do, agrees with the layer ob1 over shared memory.
bool chooses_transport(const McaParameter& parameter) {
  const std::string& name = parameter.name;
  if (name != "pml" && name != "btl" && name != "mtl")
    return name.starts_with("pml_") && !name.starts_with("pml_base_") && !name.starts_with("pml_ob1_");
  if (parameter.enforced || parameter.values.empty() || !parameter.values.front().starts_with('^'))
    return true;
  return std::ranges::any_of(parameter.values, [](std::string_view excluded) {
    if (excluded.starts_with('^')) excluded.remove_prefix(1);
    return excluded == "ob1" || excluded == "self" || excluded == "vader" || excluded == "sm";
  });
}

bool chooses_daemon(const McaParameter& parameter) {
  return parameter.name == "ess" || parameter.name == "pmix" || parameter.name.starts_with("ess_singleton");
}

bool chooses_folder(const McaParameter& parameter) {
  return parameter.name.ends_with("tmpdir_base") || parameter.name.ends_with("session_dir");
}

}  // namespace

void shorten_open_mpi_start() {
  const std::string_view ranks = environment("OMPI_COMM_WORLD_SIZE");
  const bool launched = !ranks.empty() || !environment("PMIX_RANK").empty() ||
                        !environment("PMI_RANK").empty() || !environment("SLURM_STEP_ID").empty();
  const bool one_node = !ranks.empty() && ranks == environment("OMPI_COMM_WORLD_LOCAL_SIZE");
  if (launched && !one_node) return;
  const std::optional<std::vector<McaParameter>> given = given_parameters();
  if (!given) return;
  if (!launched && std::ranges::none_of(*given, chooses_daemon)) {
    setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
    // Without a daemon all jobs share one session folder, and one that ends removes it under another.
    if (std::ranges::none_of(*given, chooses_folder)) {
      const std::string_view base = environment("TMPDIR").empty() ? "/tmp" : environment("TMPDIR");
      setenv("OMPI_MCA_orte_top_session_dir", fmt::format("{}/ompi.{}.{}", base, getuid(), getpid()).c_str(),
             0);
    }
  }
  if (std::ranges::none_of(*given, chooses_transport)) setenv("OMPI_MCA_pml", "ob1", 0);
}

}  // namespace ringscan
