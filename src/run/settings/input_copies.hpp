#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

// An output folder keeps its settings and small input files, so that it can be run again wherever it is. Here
// `settings` is always the text of a settings.ini as ringscan writes it. Nothing here needs another rank, and
// faults throw `InputError`.
namespace ringscan {

/// The files of one key are kept with the results if together they have no more bytes than this.
inline constexpr std::uintmax_t kMostKeptBytes = 16'000'000;

/// Returns the absolute paths of the input files, by key. `folder` is where the text lies.
std::map<std::string, std::vector<std::string>> named_files(const std::string& settings,
                                                            const std::filesystem::path& folder = "/");

/// Returns the text with other values for some keys that are in force, and with a remark above some. It drops
/// the remarks that the text had.
std::string with_values(const std::string& settings, const std::map<std::string, std::string>& values,
                        const std::map<std::string, std::string>& remarks = {});

/// A recipe is the settings.ini of one folder, and the input files that go with it, by their names there.
struct Recipe {
  std::string settings;
  std::map<std::string, std::string> files;
};

/// These are the small input files as they were when the job began.
class InputCopies {
 public:
  enum class Streams { unused, read };

  /// Reads the files that the settings name, unless it holds them already.
  void take(const std::string& settings, Streams streams = Streams::unused);
  /// Throws if a file differs from its copy. A job calls it after reading the files for itself.
  void require_unchanged(const std::string& settings) const;
  /// Returns a digest of the copies of these files, or of the files themselves where it holds none.
  std::string fingerprint(const std::vector<std::string>& paths) const;

  /// Returns a recipe whose paths are relative wherever they can be, and whose output.dir is the folder
  /// itself.
  Recipe recipe(const std::string& settings, const std::filesystem::path& folder) const;

 private:
  std::map<std::string, std::string> bytes_;
  std::map<std::string, std::string> why_not_kept_;
};

}  // namespace ringscan
