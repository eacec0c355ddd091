#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

// These functions make many renames in one folder so that all or none take effect. The renames are listed on
// the disk before the first is made, so the next job can make those that a killed one did not. The functions
// make no MPI call, and throw `Failure`.
namespace ringscan {

/// One rename. Both paths are relative to the folder.
struct FileMove {
  std::string from;
  std::string to;
  bool replaces = false;  ///< If this is false, a file at `to` shows that the move has been made.
};

/// Returns the path at which an old file waits until all moves are made. It is then deleted.
std::string retired_name(const std::string& name);

/// Lists the moves on the disk and makes them in order. What they replace is deleted only after the last.
void make_moves(const std::filesystem::path& folder, const std::vector<FileMove>& moves);
/// Returns the moves that a job listed but did not finish, if there are any.
std::vector<FileMove> pending_moves(const std::filesystem::path& folder);
/// Makes whichever of the pending moves are still to be made.
void finish_moves(const std::filesystem::path& folder);

/// Says whether a path is relative and stays within the folder that it starts from.
bool stays_inside(const std::filesystem::path& relative);
void write_whole_file(const std::filesystem::path& path, std::string_view bytes);
/// Waits until a file or a folder is on the disk, and returns 0 or the system's error number. A network disk
/// may report only now that it is full.
int flush_to_disk(const std::filesystem::path& path);
/// Does what `flush_to_disk` does, but throws `Failure` on an error.
void sync_to_disk(const std::filesystem::path& path);

}  // namespace ringscan
