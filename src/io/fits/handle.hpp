#pragma once

#include <fitsio.h>

#include <array>
#include <memory>
#include <string>

namespace ringscan {

struct FitsCloser {
  void operator()(fitsfile* file) const {
    int ignored = 0;
    fits_close_file(file, &ignored);
  }
};

using FitsHandle = std::unique_ptr<fitsfile, FitsCloser>;

/// Explains a CFITSIO status in words, and empties CFITSIO's own stack of messages.
inline std::string fits_status_text(int status) {
  std::array<char, FLEN_STATUS> text{};
  fits_get_errstatus(status, text.data());
  fits_clear_errmsg();
  return text.data();
}

}  // namespace ringscan
