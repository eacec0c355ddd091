#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <string_view>
#include <vector>

// The copies of input files in an output folder. No MPI; throws `InputError`.
namespace ringscan {

/// Lists the copies with their fingerprints. Whatever is not on it, or has changed, is the user's.
inline constexpr const char* kInputList = ".inputs";

/// As in "a file of 120 bytes with CRC 0a1b2c3d". Checkpoints hold this text.
std::string fingerprint_of_bytes(std::string_view bytes);
std::string fingerprint_of_file(const std::filesystem::path& path);

/// Whether a path within an output folder has the form of a copy's.
bool is_kept_input(const std::string& name);

class KeptInputs {
 public:
  /// Reads the folder's list, if it has one.
  explicit KeptInputs(std::filesystem::path folder);

  std::vector<std::string> names() const;
  bool is_unchanged(const std::string& name) const;

  /// For each file, where its copy goes: "inputs/NAME", or as near as is free. A copy keeps its place.
  std::map<std::string, std::string> places_for(const std::vector<std::string>& files) const;

  /// The text of the list, for these names and contents.
  static std::string list_for(const std::map<std::string, std::string>& copies);

 private:
  std::filesystem::path folder_;
  std::map<std::string, std::string> fingerprints_;
};

}  // namespace ringscan
