#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "base/mpi/comm.hpp"

namespace ringscan {

class FolderLock;

/// The folder, within an output folder, of a Monte Carlo that will replace the results there.
inline constexpr const char* kReplacement = ".replacement";

/// One job's hold on its output folder. Results are written under hidden names, and take their own all at
/// once, summary.json last. Every call but `path`, `stage` and `require_held` is collective, and throws
/// `CollectiveError`.
class OutputFolder {
 public:
  /// Creates the folder and locks it against other jobs. If a job was killed while it published there, this
  /// one finishes that first.
  OutputFolder(const Comm& comm, std::filesystem::path path);
  /// The folder `name` within `outer`, under its lock. It is removed if it is left without results.
  OutputFolder(const OutputFolder& outer, const std::string& name);
  OutputFolder(const OutputFolder&) = delete;
  OutputFolder& operator=(const OutputFolder&) = delete;
  /// Removes what was staged and not published.
  ~OutputFolder();

  const std::filesystem::path& path() const { return path_; }
  bool has(const std::string& name) const;
  bool has_results() const;
  /// Refuses a folder that holds the results of any command, or an unfinished replacement.
  void require_no_results() const;
  /// Throws `Failure` if another job has taken the folder. For any rank that is about to write in it.
  void require_held() const;

  /// Where to write the result `name`, which may be in a folder of its own. Rank 0's calls count.
  std::filesystem::path stage(const std::string& name);
  /// Stages rank 0's text.
  void stage_text(const std::string& name, const std::string& text);
  /// Stages the results of the finished replacement, which stay where they are until they are published.
  void stage_replacement();

  /// Removes summary.json, for a job that is about to change what it describes.
  void mark_incomplete() const;
  /// Replaces the older results by the staged ones. Those in `kept` stay, or if staged are never missing.
  void publish(const std::vector<std::string>& kept = {});

 private:
  void tidy() const;

  Comm comm_;
  std::filesystem::path path_;
  std::filesystem::path locked_path_;
  std::shared_ptr<FolderLock> lock_;  ///< On rank 0.
  std::string token_;
  std::string owner_record_;
  std::map<std::string, std::string> staged_;  ///< Where each result waits.
};

/// Throws `InputError` if the folder's checkpoint.h5 is on its way to being replaced. No MPI.
void require_settled_checkpoint(const std::filesystem::path& folder);

}  // namespace ringscan
