#include "io/hdf5/partial_file.hpp"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <utility>

#include "base/array.hpp"
#include "base/error.hpp"
#include "base/units.hpp"

namespace ringscan::hdf5 {
namespace {

// Open MPI builds names from ours in buffers of 256 bytes.
constexpr std::size_t kLongestPlainPath = 160;
constexpr std::size_t kLongestStem = 48;

// Says whether the file lies on a local file system, where a write that does not fit fails at once.
bool is_on_local_disk(int file) {
  constexpr std::uint32_t kZfsMagic = 0x2fc12fc1;
  constexpr std::array<std::uint32_t, 7> kLocal{EXT4_SUPER_MAGIC,     XFS_SUPER_MAGIC, BTRFS_SUPER_MAGIC,
                                                F2FS_SUPER_MAGIC,     kZfsMagic,       TMPFS_MAGIC,
                                                OVERLAYFS_SUPER_MAGIC};
  struct statfs disk {};
  return fstatfs(file, &disk) == 0 && std::ranges::count(kLocal, static_cast<std::uint32_t>(disk.f_type)) > 0;
}

bool write_at(int file, std::int64_t offset, std::span<const char> bytes) {
  while (!bytes.empty()) {
    const ssize_t written = pwrite(file, bytes.data(), bytes.size(), offset);
    if (written < 0 && errno == EINTR) continue;
    if (written <= 0) return false;
    offset += written;
    bytes = bytes.subspan(written);
  }
  return true;
}

}  // namespace

PartialFile::~PartialFile() {
  if (file_ >= 0) close(file_);
  if (uncached_file_ >= 0) close(uncached_file_);
  if (owned_) unlinkat(folder_, name_.c_str(), 0);
  if (folder_ >= 0) close(folder_);
}

void PartialFile::fail(std::string_view cause) const {
  throw Failure("cannot write {}: {}", final_path_.string(), cause);
}

void PartialFile::require(bool succeeded) const {
  if (!succeeded) fail(std::strerror(errno));
}

std::filesystem::path PartialFile::folder() const {
  return final_path_.has_parent_path() ? final_path_.parent_path() : ".";
}

void PartialFile::open_folder() {
  folder_ = open(folder().c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  require(folder_ >= 0);
}

void PartialFile::create(std::string_view contents) {
  open_folder();
  std::string stem = final_path_.filename().string();
  if (stem.size() > kLongestStem || stem.find(':') != std::string::npos) {
    stem = fmt::format("{:x}", std::hash<std::string>()(stem));
  }
  const std::string prefix = "." + stem + ".partial-";
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator(folder(), ignored)) {
    if (entry.path().filename().string().starts_with(prefix)) std::filesystem::remove(entry.path(), ignored);
  }
  // The name is unique so that two jobs can never publish each other's unfinished work.
  std::uint64_t unique = 0;
  require(getrandom(&unique, sizeof unique, 0) == sizeof unique);
  name_ = fmt::format("{}{:016x}", prefix, unique);
  file_ = openat(folder_, name_.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  require(file_ >= 0);
  owned_ = true;
  reserve(std::ssize(contents));
  require(write_at(file_, 0, contents));
}

void PartialFile::join(const std::string& name) {
  open_folder();
  name_ = name;
  file_ = openat(folder_, name_.c_str(), O_RDWR | O_CLOEXEC);
  require(file_ >= 0);
}

std::string PartialFile::plain_path() const {
  std::string path = (folder() / name_).string();
  if (path.size() <= kLongestPlainPath && path.find(':') == std::string::npos) return path;
  return fmt::format("/proc/self/fd/{}/{}", folder_, name_);
}

void PartialFile::reserve(std::int64_t bytes) const {
  const auto refuse = [&](int error) {
    fail(fmt::format("{} (it needs {:.3g} MB)", std::strerror(error), bytes / kMegabyte));
  };
  rlimit limit{};
  if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && static_cast<rlim_t>(bytes) > limit.rlim_cur) refuse(EFBIG);
  if (!owned_) return;

  // The free space is checked first, because a reservation that cannot succeed would fill the disk for a
  // moment and harm other jobs.
  struct stat status {};
  struct statvfs disk {};
  if (fstat(file_, &status) == 0 && fstatvfs(file_, &disk) == 0 && disk.f_blocks > 0 &&
      bytes - status.st_blocks * 512 > static_cast<std::int64_t>(disk.f_bfree * disk.f_frsize)) {
    refuse(ENOSPC);
  }
  // posix_fallocate is avoided, because it writes every block where the file system cannot reserve. On such a
  // file system, a write that does not fit is caught when it comes up short.
  while (fallocate(file_, 0, 0, bytes) != 0) {
    if (errno == EOPNOTSUPP || errno == ENOSYS) return;
    if (errno != EINTR) refuse(errno);
  }
}

bool PartialFile::write_uncached(std::int64_t offset, std::span<const char> bytes) {
  // A block is a multiple of every disk's sector and of every page, so that no page is written both through
  // the cache and past it.
  constexpr std::int64_t kBlock = 1 << 16, kPiece = 1 << 22, kLeastBytes = 1 << 20;
  if (std::ssize(bytes) < kLeastBytes || !is_on_local_disk(file_)) return false;
  if (uncached_file_ < 0) uncached_file_ = openat(folder_, name_.c_str(), O_WRONLY | O_DIRECT | O_CLOEXEC);
  if (uncached_file_ < 0) return false;

  Array<char> room(kPiece + kBlock);
  char* aligned = room.data() + (-reinterpret_cast<std::uintptr_t>(room.data()) & (kBlock - 1));
  const std::int64_t head = -offset & (kBlock - 1);
  const std::int64_t tail = head + (std::ssize(bytes) - head) / kBlock * kBlock;
  for (std::int64_t done = head; done < tail; done += kPiece) {
    const std::span piece = bytes.subspan(done, std::min(kPiece, tail - done));
    std::ranges::copy(piece, aligned);
    // Some file systems accept O_DIRECT on opening and then refuse the write, which then goes through the
    // cache.
    require(write_at(uncached_file_, offset + done, {aligned, piece.size()}) ||
            (errno == EINVAL && write_at(file_, offset + done, piece)));
  }
  require(write_at(file_, offset, bytes.first(head)) && write_at(file_, offset + tail, bytes.subspan(tail)));
  return true;
}

// A file server may refuse a write long after the call returned. NFS reports that only to the first close,
// which is MPI-IO's, and Open MPI drops the answer. But NFS also reports it to fsync on any descriptor that
// was open at the time.
void PartialFile::finish(bool durable) {
  if (durable || !is_on_local_disk(file_)) require(fsync(file_) == 0 || errno == EINVAL);
  require(close(std::exchange(file_, -1)) == 0);
}

void PartialFile::publish(bool durable) {
  require(renameat(folder_, name_.c_str(), folder_, final_path_.filename().c_str()) == 0);
  owned_ = false;
  if (durable) require(fsync(folder_) == 0 || errno == EINVAL);
}

}  // namespace ringscan::hdf5
