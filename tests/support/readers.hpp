#pragma once

#include <gtest/gtest.h>
#include <zlib.h>

#include <fstream>
#include <random>
#include <string>

#include "base/error.hpp"
#include "support/files.hpp"

/// Expects an `InputError` whose message holds `part`.
#define EXPECT_REFUSED(statement, part) \
  EXPECT_PRED_FORMAT2(testing::IsSubstring, part, ringscan::test::refusal([&] { statement; }))

#define EXPECT_REFUSED_BY_ALL(statement, part) \
  EXPECT_PRED_FORMAT2(testing::IsSubstring, part, ringscan::test::collective_refusal([&] { statement; }))

namespace ringscan::test {

template <class Action>
std::string refusal(const Action& action) {
  try {
    action();
  } catch (const InputError& error) {
    return error.what();
  }
  return "(accepted)";
}

/// Returns the message with which a collective call refuses bad input.
template <class Action>
std::string collective_refusal(const Action& action) {
  try {
    action();
  } catch (const CollectiveError& error) {
    return error.status() == ExitStatus::bad_input ? error.what() : "(failed otherwise)";
  }
  return "(accepted)";
}

inline std::string write_file(const std::filesystem::path& path, const std::string& bytes,
                              bool gzipped = false) {
  if (gzipped) {
    gzFile packed = gzopen(path.c_str(), "wb");
    gzwrite(packed, bytes.data(), bytes.size());
    gzclose(packed);
  } else {
    std::ofstream(path, std::ios::binary) << bytes;
  }
  return path;
}

/// Makes seeded random choices for property tests.
class Chance {
 public:
  explicit Chance(unsigned seed) : engine_(seed) {}

  int below(std::size_t count) { return static_cast<int>(engine_() % count); }
  bool coin() { return below(2) == 1; }
  double between(double low, double high) { return low + (high - low) * below(1 << 20) / (1 << 20); }
  std::string one_of(std::initializer_list<const char*> words) { return words.begin()[below(words.size())]; }

  /// Returns ASCII text as one of the usual editors would save it.
  std::string saved(const std::string& text) {
    const std::string line_end = one_of({"\n", "\r\n", "\r"});
    std::string plain;
    for (const char letter : text) plain += letter == '\n' ? line_end : std::string(1, letter);
    if (coin()) return one_of({"", "\xEF\xBB\xBF"}) + plain;
    const bool big = coin();
    std::string wide = coin() ? "" : big ? "\xFE\xFF" : "\xFF\xFE";
    for (const char letter : plain) wide += big ? std::string{'\0', letter} : std::string{letter, '\0'};
    return wide;
  }

 private:
  std::mt19937 engine_;
};

}  // namespace ringscan::test
