#include <vector>

#include "fuzz/harness.hpp"
#include "run/settings/reader.hpp"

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
