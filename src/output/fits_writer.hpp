#pragma once

#include <filesystem>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "sky/grid.hpp"

namespace ringscan {

/// Writes a nested HEALPix map piece by piece. The file gets its name, replacing any other, only once
/// `close` has succeeded. No MPI; throws `Failure`.
class FitsWriter {
 public:
  enum class Type { float64, integer };

  FitsWriter(std::filesystem::path path, const Grid& grid, const std::vector<std::string>& columns,
             const std::string& unit, Type type = Type::float64);
  FitsWriter(FitsWriter&&) noexcept;
  FitsWriter& operator=(FitsWriter&&) noexcept;
  ~FitsWriter();

  /// The next pixels, shape (pixels, columns). NaN becomes UNSEEN, or 0 in integer columns.
  void append(std::span<const double> values);
  /// Every pixel must have been appended.
  void close();

 private:
  struct File;
  std::unique_ptr<File> file_;
};

}  // namespace ringscan
