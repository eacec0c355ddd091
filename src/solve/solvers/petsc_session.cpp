#include "solve/solvers/petsc_session.hpp"

#include <cblas.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cstdlib>
#include <filesystem>

#include "base/log.hpp"

namespace ringscan {
namespace {

constexpr std::string_view kOwnOption = "-no_signal_handler";
bool session_lives = false;

// Lists the files and environment variables from which PETSc takes options without being asked to.
std::vector<std::string> implicit_option_sources() {
  std::vector<std::string> sources;
  const char* home = std::getenv("HOME");
  for (const std::string& file : {fmt::format("{}/.petscrc", home != nullptr ? home : ""),
                                  std::string("./.petscrc"), std::string("./petscrc")}) {
    std::error_code ignored;
    if (std::filesystem::is_regular_file(file, ignored)) sources.push_back(file);
  }
  for (const char* variable : {"PETSC_OPTIONS", "PETSC_OPTIONS_YAML"}) {
    const char* value = std::getenv(variable);
    if (value != nullptr && *value != '\0') sources.emplace_back(variable);
  }
  return sources;
}

// Returns all of PETSc's options as one line, without the one that ringscan sets itself.
std::string options_in_force() {
  char* all = nullptr;
  check_petsc(PetscOptionsGetAll(nullptr, &all));
  std::string text = all;
  check_petsc(PetscFree(all));
  if (const auto own = text.find(kOwnOption); own != std::string::npos)
    text.erase(own, kOwnOption.size() + 1);
  return text.erase(text.find_last_not_of(' ') + 1);
}

// Logs the options, as a warning if some may come from a file or the environment. `given` says that the
// command line has some.
void announce_options(bool given) {
  const std::string options = options_in_force();
  if (options.empty()) return;
  const std::vector<std::string> sources = implicit_option_sources();
  if (sources.empty()) {
    log_line(fmt::format("PETSc's options: {}", options));
  } else {
    log_warning(fmt::format("PETSc takes options from {}{}: {}", fmt::join(sources, ", "),
                            given ? " and after '--'" : "", options));
  }
}

// PETSc drops a word that is neither an option nor the one value of an option.
void warn_of_stray_words(const std::vector<std::string>& words) {
  PetscBool after_option = PETSC_FALSE;
  for (const std::string& word : words) {
    PetscBool is_option = PETSC_FALSE;
    check_petsc(PetscOptionsValidKey(word.c_str(), &is_option));
    if (is_option == PETSC_FALSE && after_option == PETSC_FALSE)
      log_warning(
          fmt::format("'{}' after '--' is not used: it is neither a PETSc option nor its value", word));
    after_option = is_option;
  }
}

PetscErrorCode warn_of_unused_options() {
  PetscInt count = 0;
  char** names = nullptr;
  char** values = nullptr;
  PetscCall(PetscOptionsLeftGet(nullptr, &count, &names, &values));
  // A job that failed may not have come as far as the solver, so it gets no warning.
  for (PetscInt i = 0; i < count && std::uncaught_exceptions() == 0; ++i) {
    log_warning(
        fmt::format("the PETSc option -{} was not used: it is misspelt, or this command or solver.method has "
                    "no use for it",
                    names[i]));
  }
  return PetscOptionsLeftRestore(nullptr, &count, &names, &values);
}

}  // namespace

bool has_petsc_session() {
  return session_lives;
}

bool has_solver_options() {
  if (!session_lives) return false;
  const std::string options = options_in_force();
  return options.find("-ksp_") != std::string::npos || options.find("-pc_") != std::string::npos;
}

InputError petsc_options_error(const Failure& failure) {
  const std::vector<std::string> sources = implicit_option_sources();
  return InputError("the options after '--'{}{}: {}", sources.empty() ? "" : " or in ",
                    fmt::join(sources, ", "), failure.what());
}

PetscSession::PetscSession(const std::vector<std::string>& options) : words_{"ringscan"} {
  if (std::getenv("OPENBLAS_NUM_THREADS") == nullptr) openblas_set_num_threads(1);
  words_.insert(words_.end(), options.begin(), options.end());
  // This option comes last, so that it takes no stray word for its value.
  words_.emplace_back(kOwnOption);
  for (std::string& word : words_) arguments_.push_back(word.data());
  arguments_.push_back(nullptr);
  int count = static_cast<int>(words_.size());
  char** arguments = arguments_.data();
  PetscPushErrorHandler(PetscReturnErrorHandler, nullptr);
  // The ranks cannot agree on a failure here, because PETSc reads an options file on rank 0 while the others
  // wait for it.
  try {
    check_petsc(PetscInitialize(&count, &arguments, nullptr, nullptr));
  } catch (const Failure& failure) {
    throw petsc_options_error(failure);
  }
  announce_options(!options.empty());
  warn_of_stray_words(options);
  // The warning waits for PetscFinalize, which first reads options of its own, such as -log_view.
  check_petsc(PetscRegisterFinalize(warn_of_unused_options));
  session_lives = true;
}

PetscSession::~PetscSession() {
  session_lives = false;
  PetscFinalize();
}

PetscVisit::PrivateRun::PrivateRun() {
  MPI_Comm_get_errhandler(MPI_COMM_SELF, &self_handler);
  PETSC_COMM_WORLD = MPI_COMM_SELF;
  for (const char* option : {kOwnOption.data(), "-skip_petscrc"})
    check_petsc(PetscOptionsSetValue(nullptr, option, nullptr));
  check_petsc(PetscInitializeNoArguments());
}

PetscVisit::PrivateRun::~PrivateRun() {
  // PETSC_OPTIONS may ask for reports at the end, which are meant for the caller's own use of PETSc.
  PetscOptionsClear(nullptr);
  PetscFinalize();
  PETSC_COMM_WORLD = world;
  // This flag is restored because petsc4py does not start a PETSc that has been ended.
  PetscFinalizeCalled = was_ended;
  MPI_Comm_set_errhandler(MPI_COMM_SELF, self_handler);
  MPI_Errhandler_free(&self_handler);
}

PetscVisit::PetscVisit() {
  if (PetscInitializeCalled == PETSC_FALSE) run_.emplace();
  check_petsc(PetscOptionsCreate(no_options_.out()));
  check_petsc(PetscOptionsPush(no_options_.raw()));
  PetscPushErrorHandler(PetscReturnErrorHandler, nullptr);
}

PetscVisit::~PetscVisit() {
  PetscPopErrorHandler();
  PetscOptionsPop();
}

}  // namespace ringscan
