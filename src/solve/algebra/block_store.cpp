#include "solve/algebra/block_store.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "base/error.hpp"

namespace ringscan {

BlockStore::BlockStore(int64_t size, const std::string& scratch_folder) : folder_(scratch_folder) {
  std::string name = scratch_folder + "/.ringscan-matrix-XXXXXX";
  file_ = mkstemp(name.data());
  if (file_ < 0) throw Failure("cannot make a scratch file in '{}': {}", folder_, std::strerror(errno));
  unlink(name.c_str());
  const int error = size > 0 ? posix_fallocate(file_, 0, static_cast<off_t>(size * sizeof(double))) : 0;
  if (error != 0) {
    close(file_);
    throw Failure("no room for {} MB of the matrix in '{}' (solver.scratch_dir): {}", size / 125000 + 1,
                  folder_, std::strerror(error));
  }
}

BlockStore::~BlockStore() {
  if (file_ >= 0) close(file_);
}

template <class Transfer>
void BlockStore::transfer(Transfer call, const char* verb) {
  auto* bytes = reinterpret_cast<char*>(values_.data());
  const std::size_t total = opened_.size() * sizeof(double);
  for (std::size_t done = 0; done < total;) {
    const ssize_t count =
        call(file_, bytes + done, total - done, static_cast<off_t>(opened_.begin * sizeof(double) + done));
    if (count < 0 && errno == EINTR) continue;
    if (count <= 0)
      throw Failure("cannot {} the scratch file in '{}': {}", verb, folder_, std::strerror(errno));
    done += count;
  }
}

std::span<double> BlockStore::open(Slab range) {
  if (file_ < 0) return std::span(values_).subspan(range.begin, range.size());
  opened_ = range;
  values_.resize(range.size());
  transfer(pread, "read");
  return values_;
}

void BlockStore::save() {
  if (file_ >= 0) transfer(pwrite, "write");
}

}  // namespace ringscan
