#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "parallel/comm.hpp"

namespace ringscan {

/// One job's hold on its output folder. Results are written under hidden names, and take their own all at
/// once, summary.json last. Every call but `path` is collective, and throws `CollectiveError`.
class OutputFolder {
 public:
  /// Creates the folder and locks it against other jobs. The lock goes however the job ends.
  OutputFolder(const Comm& comm, std::filesystem::path path);
  OutputFolder(const OutputFolder&) = delete;
  OutputFolder& operator=(const OutputFolder&) = delete;
  /// Removes what was staged and not published.
  ~OutputFolder();

  const std::filesystem::path& path() const { return path_; }
  bool has(const std::string& name) const;

  /// Refuses a folder that holds the results of any command.
  void require_no_results() const;
  /// Removes them, apart from those named.
  void remove_results(const std::vector<std::string>& kept = {}) const;

  /// Where to write the result `name`.
  std::filesystem::path stage(const std::string& name);
  /// Stages rank 0's text.
  void stage_text(const std::string& name, const std::string& text);

  /// Replaces the older results, apart from those in `kept`, by the staged ones.
  void publish(const std::vector<std::string>& kept = {});

 private:
  std::filesystem::path staged_path(const std::string& name) const;
  void lock();

  Comm comm_;
  std::filesystem::path path_;
  int lock_ = -1;
  std::vector<std::string> staged_;
};

}  // namespace ringscan
