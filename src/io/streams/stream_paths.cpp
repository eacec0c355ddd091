#include "io/streams/stream_paths.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <cstring>
#include <filesystem>
#include <map>

#include "base/error.hpp"
#include "io/text/words.hpp"

namespace ringscan::streams {
namespace {

bool is_hidden(const std::filesystem::path& path) {
  return path.filename().string().starts_with('.');
}

std::vector<std::string> sorted_entries(const std::string& folder) {
  std::vector<std::string> entries;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(folder, error); !error && entry != end(entry);
       entry.increment(error)) {
    entries.push_back(entry->path().string());
  }
  if (error) throw InputError("input.streams: cannot list {}: {}", folder, error.message());
  std::ranges::sort(entries, [](auto& a, auto& b) { return strverscmp(a.c_str(), b.c_str()) < 0; });
  return entries;
}

struct FolderWalk {
  std::vector<std::string> files;
  std::map<std::pair<dev_t, ino_t>, std::string> reached;

  void visit(const std::string& path, bool named) {
    struct stat status = {};
    const bool exists = stat(path.c_str(), &status) == 0;
    const bool enter = exists && S_ISDIR(status.st_mode) && (named || !is_hidden(path));
    if (exists && (named || enter || has_hdf5_name(path))) {
      const auto [first, is_new] = reached.try_emplace({status.st_dev, status.st_ino}, path);
      if (!is_new)
        throw InputError("input.streams reaches {} twice, the second time as {}", first->second, path);
    }
    if (!enter) return files.push_back(path);
    for (const std::string& entry : sorted_entries(path)) visit(entry, false);
  }
};

}  // namespace

std::vector<std::string> expand_folders(const std::vector<std::string>& paths) {
  FolderWalk walk;
  for (const std::string& path : paths) walk.visit(path, true);
  return walk.files;
}

bool has_hdf5_name(const std::string& path) {
  const std::string ending = lower_case(std::filesystem::path(path).extension().string());
  return !is_hidden(path) && (ending == ".h5" || ending == ".hdf5" || ending == ".hdf");
}

}  // namespace ringscan::streams
