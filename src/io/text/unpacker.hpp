#pragma once

#include <zlib.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <cstring>
#include <memory>
#include <string>

#include "base/error.hpp"

namespace ringscan {

/// Reads a file that may be gzipped.
class Unpacker {
 public:
  explicit Unpacker(const std::string& path) : path_(path), file_(gzopen(path.c_str(), "rb"), gzclose) {
    if (!file_) throw InputError("cannot read {}: {}", path, std::strerror(errno));
  }

  bool gzipped() const { return gzdirect(file_.get()) == 0; }

  /// Moves to a byte of the unpacked file. A position past its end leaves nothing to read.
  Unpacker& from(std::int64_t byte) {
    if (gzseek(file_.get(), byte, SEEK_SET) < 0) throw InputError("{} ends before byte {}", path_, byte);
    return *this;
  }

  /// Reads `count` bytes, or fewer at the end of the file. Memory grows with what the file holds, so a huge
  /// `count` from a damaged header does no harm.
  std::string read(std::int64_t count) {
    constexpr std::int64_t kStep = 1 << 20;
    std::string bytes;
    for (int got = 1; got > 0 && std::ssize(bytes) < count;) {
      const std::int64_t before = std::ssize(bytes);
      const std::int64_t wanted = std::min(kStep, count - before);
      bytes.resize(before + wanted);
      got = gzread(file_.get(), bytes.data() + before, static_cast<unsigned>(wanted));
      int error = Z_OK;
      gzerror(file_.get(), &error);
      if (error != Z_OK) {
        throw InputError("{} is {} after {} bytes", path_, error == Z_BUF_ERROR ? "cut short" : "damaged",
                         gzoffset(file_.get()));
      }
      bytes.resize(before + got);
    }
    return bytes;
  }

 private:
  std::string path_;
  std::unique_ptr<gzFile_s, int (*)(gzFile)> file_;
};

}  // namespace ringscan
