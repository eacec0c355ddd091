#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

// What lets an output folder be run again wherever it is. `settings` is always the text of a settings.ini
// as ringscan writes it. No MPI; throws `InputError`.
namespace ringscan {

/// The files of one key are kept with the results if together they are no larger.
inline constexpr std::uintmax_t kMostKeptBytes = 16'000'000;

/// The absolute paths of the input files, by key. `folder` is where the text lies.
std::map<std::string, std::vector<std::string>> named_files(const std::string& settings,
                                                            const std::filesystem::path& folder = "/");

/// The text with other values for some keys that are in force, and with a remark above some. Older remarks
/// go.
std::string with_values(const std::string& settings, const std::map<std::string, std::string>& values,
                        const std::map<std::string, std::string>& remarks = {});

/// settings.ini for one folder, and the files that go with it, by their names there.
struct Recipe {
  std::string settings;
  std::map<std::string, std::string> files;
};

/// The small input files as they were when the job began.
class InputCopies {
 public:
  enum class Streams { unused, read };

  /// Reads those that it does not hold yet.
  void take(const std::string& settings, Streams streams = Streams::unused);
  /// For after the job has read the files for itself, to be sure that it saw the same bytes.
  void require_unchanged(const std::string& settings) const;
  /// Of the copies, or without them of the files.
  std::string fingerprint(const std::vector<std::string>& paths) const;

  /// Every path in it that can be is relative, and output.dir is the folder itself.
  Recipe recipe(const std::string& settings, const std::filesystem::path& folder) const;

 private:
  std::map<std::string, std::string> bytes_;
  std::map<std::string, std::string> why_not_kept_;
};

}  // namespace ringscan
