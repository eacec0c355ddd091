#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

// Many renames in one folder that happen all or not at all. They are listed on the disk before the first is
// made, so the next job can make those that a killed one did not. No MPI; throws `Failure`.
namespace ringscan {

/// Both paths are relative to the folder.
struct FileMove {
  std::string from;
  std::string to;
  bool replaces = false;  ///< If not, a file at `to` shows that the move has been made.
};

/// Where a file waits until all moves are made, and is then deleted.
std::string retired_name(const std::string& name);

/// Lists the moves and makes them, in order. What they replace is deleted only after the last.
void make_moves(const std::filesystem::path& folder, const std::vector<FileMove>& moves);
/// The list of a job that did not get to its end.
std::vector<FileMove> pending_moves(const std::filesystem::path& folder);
void finish_moves(const std::filesystem::path& folder);

/// Whether a relative path stays within the folder that it starts from.
bool stays_inside(const std::filesystem::path& relative);
void write_whole_file(const std::filesystem::path& path, std::string_view bytes);
/// Zero, or the system's error. A network disk may report that it is full only now.
int flush_to_disk(const std::filesystem::path& path);
void sync_to_disk(const std::filesystem::path& path);

}  // namespace ringscan
