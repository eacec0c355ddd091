#include "io/output_folder.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <thread>

#include "core/log.hpp"
#include "core/timer.hpp"

namespace ringscan {
namespace {

namespace fs = std::filesystem;

// summary.json marks a folder as complete, so it is removed first and published last.
constexpr std::array kResults{"summary.json", "settings.ini",  "streams.h5",     "maps.h5",     "nulls.h5",
                              "mc.h5",        "checkpoint.h5", "destriped.fits", "total.fits",  "hits.fits",
                              "study.json",   "study.csv",     "report.html",    "realisations"};

void sync_to_disk(const fs::path& path) {
  const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  const bool synced = file >= 0 && (fsync(file) == 0 || errno == EINVAL);
  const int error = errno;
  if (file >= 0) close(file);
  if (!synced) throw Failure("cannot write '{}': {}", path.string(), std::strerror(error));
}

// The folder of single realisations may also hold the user's own files.
void remove_result(const fs::path& path) {
  if (!fs::is_directory(fs::symlink_status(path))) {
    fs::remove(path);
    return;
  }
  for (const fs::directory_entry& entry : fs::directory_iterator(path)) {
    const std::string name = entry.path().filename().string();
    if (name.starts_with("maps_") && name.ends_with(".h5")) fs::remove(entry.path());
  }
  if (fs::is_empty(path)) fs::remove(path);
}

// What a killed job had staged or was writing. The writers' own temporary names wrap the staged ones.
void remove_leftovers(const fs::path& folder) {
  for (const fs::directory_entry& entry : fs::directory_iterator(folder)) {
    const std::string name = entry.path().filename().string();
    const auto stages = [&](const char* result) { return name.find(fmt::format(".{}.staged", result)) < 2; };
    if (name.starts_with('.') && std::ranges::any_of(kResults, stages)) fs::remove(entry.path());
  }
}

}  // namespace

OutputFolder::OutputFolder(const Comm& comm, fs::path path) : comm_(comm), path_(std::move(path)) {
  comm_.on_root([&] {
    std::error_code error;
    fs::create_directories(path_, error);
    if (error) throw InputError("output.dir: cannot create '{}': {}", path_.string(), error.message());
    lock();
    remove_leftovers(path_);
  });
}

void OutputFolder::lock() {
  // The ranks of a job that was killed may take a moment to go.
  constexpr double kPatienceSeconds = 5;
  lock_ = open((path_ / ".lock").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0666);
  if (lock_ < 0)
    throw InputError("output.dir: cannot write in '{}': {}", path_.string(), std::strerror(errno));
  struct flock whole {};
  whole.l_type = F_WRLCK;
  for (const Stopwatch waiting; fcntl(lock_, F_SETLK, &whole) != 0;) {
    if (errno != EACCES && errno != EAGAIN && errno != EINTR) {
      log_warning(fmt::format("cannot lock '{}' ({}); make sure that no other job writes there",
                              path_.string(), std::strerror(errno)));
      return;
    }
    if (waiting.seconds() > kPatienceSeconds) {
      close(std::exchange(lock_, -1));
      throw InputError("output.dir: another job is writing in '{}'", path_.string());
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
  }
}

OutputFolder::~OutputFolder() {
  if (lock_ < 0) return;
  std::error_code ignored;
  for (const std::string& name : staged_) fs::remove(staged_path(name), ignored);
  close(lock_);
}

fs::path OutputFolder::staged_path(const std::string& name) const {
  return path_ / ("." + name + ".staged");
}

bool OutputFolder::has(const std::string& name) const {
  bool found = false;
  comm_.on_root([&] { found = fs::exists(path_ / name); });
  return comm_.any(found);
}

void OutputFolder::require_no_results() const {
  comm_.on_root([&] {
    for (const char* name : kResults) {
      if (fs::is_regular_file(path_ / name)) {
        throw InputError(
            "'{}' already holds results ({}); choose another output.dir, or set output.overwrite = true",
            path_.string(), name);
      }
    }
  });
}

void OutputFolder::remove_results(const std::vector<std::string>& kept) const {
  comm_.on_root([&] {
    for (const char* name : kResults) {
      if (std::ranges::count(kept, name) == 0) remove_result(path_ / name);
    }
  });
}

fs::path OutputFolder::stage(const std::string& name) {
  staged_.push_back(name);
  return staged_path(name);
}

void OutputFolder::stage_text(const std::string& name, const std::string& text) {
  const fs::path path = stage(name);
  comm_.on_root([&] {
    std::FILE* file = std::fopen(path.c_str(), "wb");
    const bool written = file != nullptr && std::fwrite(text.data(), 1, text.size(), file) == text.size();
    if (file == nullptr || std::fclose(file) != 0 || !written) {
      throw Failure("cannot write '{}': {}", (path_ / name).string(), std::strerror(errno));
    }
  });
}

void OutputFolder::publish(const std::vector<std::string>& kept) {
  const StageTimer timer("write");
  // The streams are large and can be made again, so the job does not wait for them to reach the disk.
  comm_.on_root([&] {
    for (const std::string& name : staged_) {
      if (name != "streams.h5") sync_to_disk(staged_path(name));
    }
  });
  // A file that is about to be replaced stays until then, so that it is never missing.
  std::vector<std::string> spared = kept;
  std::ranges::copy_if(staged_, std::back_inserter(spared),
                       [](const std::string& name) { return name != kResults[0]; });
  remove_results(spared);
  comm_.on_root([&] {
    std::ranges::stable_partition(staged_, [](const std::string& name) { return name != kResults[0]; });
    for (const std::string& name : staged_) fs::rename(staged_path(name), path_ / name);
    sync_to_disk(path_);
  });
  staged_.clear();
}

}  // namespace ringscan
