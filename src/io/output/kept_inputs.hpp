#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <string_view>
#include <vector>

// An output folder keeps copies of the job's input files, which these declarations manage. They make no MPI
// call, and throw `InputError`.
namespace ringscan {

/// This hidden file lists the copies with their fingerprints. A file that is not on the list, or has changed,
/// belongs to the user.
inline constexpr const char* kInputList = ".inputs";

/// Returns a text such as "a file of 120 bytes with CRC 0a1b2c3d". Checkpoints store it, so its form must not
/// change.
std::string fingerprint_of_bytes(std::string_view bytes);
std::string fingerprint_of_file(const std::filesystem::path& path);

/// Says whether a path within an output folder has the form that the paths of copies have.
bool is_kept_input(const std::string& name);

/// The copies of inputs that an earlier job left in an output folder.
class KeptInputs {
 public:
  /// Reads the folder's list, if it has one.
  explicit KeptInputs(std::filesystem::path folder);

  std::vector<std::string> names() const;
  /// Says whether a copy is on the list and still has the fingerprint given there.
  bool is_unchanged(const std::string& name) const;

  /// Returns where the copy of each file goes. That is "inputs/NAME" if it is free, and otherwise a numbered
  /// name. A file that is itself a copy keeps its place.
  std::map<std::string, std::string> places_for(const std::vector<std::string>& files) const;

  /// Returns the text of `kInputList` for `copies`, which maps each copy's path to its contents.
  static std::string list_for(const std::map<std::string, std::string>& copies);

 private:
  std::filesystem::path folder_;
  std::map<std::string, std::string> fingerprints_;
};

}  // namespace ringscan
