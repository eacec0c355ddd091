#include "io/output/folder_moves.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <fstream>
#include <set>

#include "base/error.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

namespace fs = std::filesystem;

constexpr const char* kMovesFolder = ".publishing";

fs::path list_of_moves(const fs::path& folder) {
  return folder / kMovesFolder / "moves";
}

bool is_there(const fs::path& path) {
  return fs::exists(fs::symlink_status(path));
}

void carry_out(const fs::path& folder, const std::vector<FileMove>& moves) {
  std::set<fs::path> touched;
  for (const FileMove& move : moves) {
    const fs::path from = folder / move.from, to = folder / move.to;
    touched.insert(fs::path(move.to.starts_with(kMovesFolder) ? move.from : move.to).parent_path());
    if (!is_there(from) || (!move.replaces && is_there(to))) continue;
    std::error_code error;
    fs::create_directories(to.parent_path(), error);
    if (!error) fs::rename(from, to, error);
    if (error) {
      throw Failure(
          "cannot move '{}' to '{}': {}. Nothing is lost; the next job in that folder goes on from here",
          from.string(), to.string(), error.message());
    }
  }
  for (const fs::path& inner : touched) {
    const bool emptied = !inner.empty() && (rmdir((folder / inner).c_str()) == 0 || errno == ENOENT);
    if (!emptied) sync_to_disk(folder / inner);
  }
  fs::remove(list_of_moves(folder));
  // Errors are ignored, because over NFS a file that someone has open cannot be removed yet.
  std::error_code ignored;
  fs::remove_all(folder / kMovesFolder, ignored);
}

// All that needs space comes before the first move, so a full disk leaves the folder as it was.
void prepare_moves(const fs::path& folder, const std::vector<FileMove>& moves) {
  std::error_code ignored;
  fs::create_directories(folder / retired_name(""), ignored);
  std::string list;
  for (const FileMove& move : moves) {
    const fs::path to = folder / move.to;
    if (fs::is_directory(fs::symlink_status(to)))
      throw Failure("cannot write '{}': it is a folder", to.string());
    fs::create_directories(to.parent_path(), ignored);
    list +=
        list_text(std::vector<std::string>{move.replaces ? "replace" : "move", move.from, move.to}) + '\n';
  }
  // A file that a move overwrites gets a hard link, so that it too lasts until all moves are made.
  std::set<std::string> leaving;
  for (const FileMove& move : moves) {
    leaving.insert(move.from);
    if (!move.replaces || leaving.contains(move.to) || !is_there(folder / move.to)) continue;
    fs::create_directories((folder / retired_name(move.to)).parent_path(), ignored);
    fs::create_hard_link(folder / move.to, folder / retired_name(move.to), ignored);
  }
  const fs::path draft = list_of_moves(folder).concat(".partial");
  write_whole_file(draft, list);
  sync_to_disk(draft);
  fs::rename(draft, list_of_moves(folder));
}

}  // namespace

std::string retired_name(const std::string& name) {
  return fmt::format("{}/old/{}", kMovesFolder, name);
}

void make_moves(const fs::path& folder, const std::vector<FileMove>& moves) {
  if (moves.empty()) return;
  try {
    prepare_moves(folder, moves);
  } catch (const std::exception&) {
    std::error_code ignored;
    fs::remove_all(folder / kMovesFolder, ignored);
    throw;
  }
  sync_to_disk(folder / kMovesFolder);
  carry_out(folder, moves);
}

std::vector<FileMove> pending_moves(const fs::path& folder) {
  std::vector<FileMove> moves;
  const fs::path path = list_of_moves(folder);
  if (!is_there(path)) return moves;
  std::ifstream list(path);
  for (std::string line; std::getline(list, line);) {
    const std::vector<std::string> words = split_list(line);
    if (words.size() != 3 || !stays_inside(words[1]) || !stays_inside(words[2]))
      throw Failure("'{}' is damaged at {}", path.string(), shown(line));
    moves.push_back({words[1], words[2], words[0] == "replace"});
  }
  if (!list.eof()) throw Failure("cannot read '{}'", path.string());
  return moves;
}

void finish_moves(const fs::path& folder) {
  if (is_there(folder / kMovesFolder)) carry_out(folder, pending_moves(folder));
}

bool stays_inside(const fs::path& relative) {
  return !relative.empty() && relative.is_relative() &&
         std::find(relative.begin(), relative.end(), "..") == relative.end();
}

void write_whole_file(const fs::path& path, std::string_view bytes) {
  std::FILE* file = std::fopen(path.c_str(), "wb");
  const bool written = file != nullptr && std::fwrite(bytes.data(), 1, bytes.size(), file) == bytes.size();
  if (file == nullptr || std::fclose(file) != 0 || !written)
    throw Failure("cannot write '{}': {}", path.string(), std::strerror(errno));
}

int flush_to_disk(const fs::path& path) {
  const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  const int error = file >= 0 && (fsync(file) == 0 || errno == EINVAL) ? 0 : errno;
  if (file >= 0) close(file);
  return error;
}

void sync_to_disk(const fs::path& path) {
  if (const int error = flush_to_disk(path))
    throw Failure("cannot write '{}': {}", path.string(), std::strerror(error));
}

}  // namespace ringscan
