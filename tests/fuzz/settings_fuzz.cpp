#include <mpi.h>

#include <cstdlib>
#include <vector>

#include "front/cli/launcher.hpp"
#include "fuzz/harness.hpp"
#include "run/settings/reader.hpp"

// Resolving settings weighs a noise prior on MPI_COMM_SELF, so MPI must run. It never frees all its memory.
extern "C" const char* __asan_default_options() {  // NOLINT(bugprone-reserved-identifier)
  return "detect_leaks=0";
}

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  ringscan::shorten_open_mpi_start();
  MPI_Init(nullptr, nullptr);
  return std::atexit([] { MPI_Finalize(); });
}

void ringscan::fuzz(std::string_view bytes) {
  std::vector<Assignment> assignments = parse_settings_text(bytes, "fuzz.ini", "/");
  // These would open or list whatever the fuzzer names.
  std::erase_if(assignments, [](const Assignment& given) {
    return given.key == "scan.table" || given.key == "instrument.detectors" || given.key == "input.streams";
  });
  const std::string text = settings_text(resolve_settings(Command::run, assignments));
  try {
    promise(settings_text(resolve_settings(Command::run, parse_settings_text(text, "settings.ini", "/"))) ==
            text);
  } catch (const InputError&) {
    promise(false);
  }
}
