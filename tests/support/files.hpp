#pragma once

#include <unistd.h>

#include <cstdlib>
#include <filesystem>
#include <string>

#include "base/mpi/comm.hpp"

namespace ringscan::test {

inline Comm world() {
  return Comm(MPI_COMM_WORLD);
}

/// Returns the path of a public data file that is not part of the project. Tests skip themselves if it is
/// absent.
inline std::filesystem::path public_data(const std::string& name) {
  const char* folder = std::getenv("RINGSCAN_TEST_DATA");
  return std::filesystem::path(folder != nullptr ? folder : RINGSCAN_SOURCE_DIR "/../shared/data") / name;
}

/// An empty folder that the ranks of `comm` share, and that is removed with this object. Every rank must
/// construct and destroy it.
class ScratchFolder {
 public:
  explicit ScratchFolder(Comm comm = Comm(MPI_COMM_SELF)) : comm_(comm) {
    std::string name = (std::filesystem::temp_directory_path() / "ringscan-test-XXXXXX").string();
    if (comm_.is_root() && mkdtemp(name.data()) == nullptr) std::abort();
    comm_.broadcast(name);
    path_ = name;
  }
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder() {
    comm_.barrier();
    std::error_code ignored;
    if (comm_.is_root()) std::filesystem::remove_all(path_, ignored);
  }

  std::filesystem::path operator/(const std::string& name) const { return path_ / name; }

 private:
  Comm comm_;
  std::filesystem::path path_;
};

}  // namespace ringscan::test
