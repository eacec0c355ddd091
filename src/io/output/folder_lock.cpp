#include "io/output/folder_lock.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <condition_variable>
#include <csignal>
#include <cstring>
#include <fstream>
#include <mutex>
#include <random>
#include <sstream>

#include "base/error.hpp"
#include "base/log.hpp"
#include "base/timer.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

namespace fs = std::filesystem;

constexpr const char* kOwnerFile = ".owner";
// A rival waits this long, because the ranks of a killed job may take a moment to go, and a busy file server
// may take a moment to pass on a beat.
constexpr double kPatienceSeconds = 5;
constexpr std::chrono::milliseconds kBeatPeriod(500);
constexpr std::chrono::milliseconds kPollPeriod(100);

// Returns a name that two processes share if a process id means the same to both.
std::string process_space() {
  std::string boot;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> boot;
  std::error_code error;
  const fs::path space = fs::read_symlink("/proc/self/ns/pid", error);
  return boot.empty() || error ? "unknown" : boot + "/" + space.string();
}

// Returns the head of `.owner`. Its first line is for programs, and its second for people.
std::string owner_record(const std::string& token) {
  std::array<char, 256> host{};
  gethostname(host.data(), host.size() - 1);
  const char* job = std::getenv("SLURM_JOB_ID");
  return fmt::format("{0} {1} {2}\nprocess {1} on {3}{4}\n", process_space(), getpid(), token, host.data(),
                     job != nullptr ? fmt::format(", SLURM job {}", job) : "");
}

// Returns the text of `.owner`, which is empty if there is none. The folder is opened first, because NFS
// looks past its caches only when a folder or a file is opened.
std::string read_owner(const fs::path& folder) {
  const int directory = open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (directory >= 0) close(directory);
  std::ostringstream text;
  text << std::ifstream(folder / kOwnerFile).rdbuf();
  return text.str();
}

// Says whether the record names a process of this machine that has ended.
bool has_ended_here(const std::string& record) {
  std::string space;
  pid_t process = 0;
  std::istringstream(record) >> space >> process;
  return process > 0 && space != "unknown" && space == process_space() && kill(process, 0) != 0 &&
         errno == ESRCH;
}

// Names the owner for a message, as in " ('process 12 on node3')".
std::string owner_remark(const std::string& record) {
  const std::vector<std::string> lines = split_list(record, "\n");
  return lines.size() < 2 ? "" : fmt::format(" ({})", shown(lines[1]));
}

[[noreturn]] void refuse_busy_folder(const fs::path& folder) {
  throw InputError("output.dir: another job{} is writing in '{}'", owner_remark(read_owner(folder)),
                   folder.string());
}

[[noreturn]] void refuse_closed_folder(const fs::path& folder) {
  throw InputError("output.dir: cannot write in '{}': {}", folder.string(), std::strerror(errno));
}

}  // namespace

FolderLock::Descriptor::~Descriptor() {
  if (value >= 0) close(value);
}

FolderLock::FolderLock(fs::path folder)
    : folder_(std::move(folder)),
      token_(fmt::format("{:08x}", std::random_device()())),
      record_(owner_record(token_)) {
  lock_through_system();
  claim();
  // A full disk must not stop the job here, as it has yet to clear away what a killed one left.
  if (!beat(0)) {
    log_warning(fmt::format("cannot write '{}' ({}); make sure that no job on another node writes there",
                            (folder_ / kOwnerFile).string(), std::strerror(errno)));
    if (owner_.value >= 0) unlink((folder_ / kOwnerFile).c_str());
    record_.clear();
    return;
  }
  heartbeat_ = std::jthread([this](const std::stop_token& stop) {
    std::mutex mutex;
    std::condition_variable_any alarm;
    std::unique_lock lock(mutex);
    for (std::uint64_t count = 1;
         !alarm.wait_for(lock, stop, kBeatPeriod, [&] { return stop.stop_requested(); });)
      beat(count++);
  });
}

FolderLock::~FolderLock() {
  heartbeat_ = {};
  if (owner_.value >= 0) close(std::exchange(owner_.value, -1));
  if (!record_.empty() && is_owner(folder_, record_)) unlink((folder_ / kOwnerFile).c_str());
}

void FolderLock::lock_through_system() {
  lock_.value = open((folder_ / ".lock").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0666);
  if (lock_.value < 0) refuse_closed_folder(folder_);
  struct flock whole {};
  whole.l_type = F_WRLCK;
  for (const Stopwatch waiting; fcntl(lock_.value, F_SETLK, &whole) != 0;) {
    if (errno != EACCES && errno != EAGAIN && errno != EINTR) return;  // The file system has no locks.
    if (waiting.seconds() > kPatienceSeconds) refuse_busy_folder(folder_);
    std::this_thread::sleep_for(kPollPeriod);
  }
}

void FolderLock::claim() {
  const fs::path path = folder_ / kOwnerFile;
  const Stopwatch waiting;
  Stopwatch silence;
  for (std::string seen;;) {
    owner_.value = open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (owner_.value >= 0 || errno == ENOSPC || errno == EDQUOT) return;
    if (errno != EEXIST) refuse_closed_folder(folder_);
    const std::string record = read_owner(folder_);
    if (record != seen) {
      if (waiting.seconds() > kPatienceSeconds && !record.empty()) refuse_busy_folder(folder_);
      seen = record;
      silence = {};
    }
    const bool ended = has_ended_here(record);
    if (!ended && silence.seconds() <= kPatienceSeconds) {
      std::this_thread::sleep_for(kPollPeriod);
      continue;
    }
    if (!ended) {
      log_line(fmt::format("taking over '{}' from a job{} that shows no sign of life", folder_.string(),
                           owner_remark(record)));
    }
    if (unlink(path.c_str()) != 0 && errno != ENOENT) refuse_closed_folder(folder_);
  }
}

// A rival makes a new file, so an owner that has lost the folder beats in one that nobody reads.
bool FolderLock::beat(std::uint64_t count) const {
  if (owner_.value < 0) return false;
  const std::string text = fmt::format("{}{}\n", record_, count);
  if (pwrite(owner_.value, text.data(), text.size(), 0) != std::ssize(text)) return false;
  // Closing a duplicate descriptor sends the text to an NFS server, and unlike fsync does not wait for a
  // local disk.
  const int copy = fcntl(owner_.value, F_DUPFD_CLOEXEC, 0);
  return copy >= 0 && close(copy) == 0;
}

bool is_owner(const fs::path& folder, const std::string& record) {
  return read_owner(folder).starts_with(record);
}

void require_owner(const fs::path& folder, const std::string& record) {
  if (is_owner(folder, record)) return;
  throw Failure("another job{} has taken over '{}', so this one stops and publishes nothing",
                owner_remark(read_owner(folder)), folder.string());
}

}  // namespace ringscan
