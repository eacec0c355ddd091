#include "front/cli/arguments.hpp"
#include "fuzz/harness.hpp"
#include "io/text/text_file.hpp"

// Each line is one argument.
void ringscan::fuzz(std::string_view bytes) {
  std::vector<std::string> words = {"ringscan"};
  while (!bytes.empty()) words.emplace_back(take_line(bytes));
  std::vector<char*> argv;
  argv.reserve(words.size());
  for (std::string& word : words) argv.push_back(word.data());
  for (const Assignment& given : parse_arguments(static_cast<int>(argv.size()), argv.data()).overrides) {
    promise(value_kind(given.key).has_value());
  }
}
