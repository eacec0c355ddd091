#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <cmath>
#include <cstring>

#include "core/error.hpp"
#include "core/version.hpp"
#include "formats/fits/handle.hpp"
#include "output/fits_writer.hpp"

namespace ringscan {
namespace {

constexpr std::size_t kValuesPerWrite = 1 << 16;

std::uint64_t big_endian(std::uint64_t bits) {
  return std::endian::native == std::endian::big ? bits : __builtin_bswap64(bits);
}

std::uint64_t stored_bits(double value, FitsWriter::Type type) {
  if (type == FitsWriter::Type::integer) return std::isnan(value) ? 0 : std::llround(value);
  return std::bit_cast<std::uint64_t>(std::isnan(value) ? kUnseen : value);
}

void write_header(fitsfile* file, const Grid& grid, std::vector<std::string> columns, std::string unit,
                  FitsWriter::Type type, int& status) {
  std::string format = type == FitsWriter::Type::integer ? "K" : "D";
  std::vector<char*> names(columns.size());
  std::transform(columns.begin(), columns.end(), names.begin(),
                 [](std::string& name) { return name.data(); });
  std::vector<char*> formats(columns.size(), format.data());
  std::vector<char*> units(columns.size(), unit.data());
  fits_create_tbl(file, BINARY_TBL, grid.pixel_count(), static_cast<int>(columns.size()), names.data(),
                  formats.data(), units.data(), "MAP", &status);

  const char* frame = grid.frame == Frame::galactic ? "G" : grid.frame == Frame::ecliptic ? "E" : "C";
  fits_write_key_str(file, "PIXTYPE", "HEALPIX", nullptr, &status);
  fits_write_key_str(file, "ORDERING", "NESTED", nullptr, &status);
  fits_write_key_lng(file, "NSIDE", grid.level, nullptr, &status);
  fits_write_key_lng(file, "FIRSTPIX", 0, nullptr, &status);
  fits_write_key_lng(file, "LASTPIX", grid.pixel_count() - 1, nullptr, &status);
  fits_write_key_str(file, "INDXSCHM", "IMPLICIT", nullptr, &status);
  fits_write_key_str(file, "OBJECT", "FULLSKY", nullptr, &status);
  fits_write_key_str(file, "COORDSYS", frame, std::string(name_of(grid.frame)).c_str(), &status);
  fits_write_key_str(file, "POLCCONV", "COSMO", "sign convention of U", &status);
  if (type == FitsWriter::Type::float64) fits_write_key_dbl(file, "BAD_DATA", kUnseen, 4, "UNSEEN", &status);
  fits_write_key_str(file, "CREATOR", fmt::format("ringscan {}", program_version()).c_str(), nullptr,
                     &status);
}

/// Zero, or the system's error. A network disk may report that it is full only now.
int flush_to_disk(const std::filesystem::path& path) {
  const int descriptor = ::open(path.c_str(), O_WRONLY);
  if (descriptor < 0) return errno;
  const int error = ::fsync(descriptor) == 0 || errno == EINVAL ? 0 : errno;
  ::close(descriptor);
  return error;
}

}  // namespace

struct FitsWriter::File {
  std::filesystem::path path;
  std::filesystem::path partial;
  Type type = Type::float64;
  std::int64_t total = 0;  ///< Values, over all columns.
  std::int64_t written = 0;
  std::int64_t columns = 0;
  FitsHandle handle;

  ~File() {
    handle.reset();
    std::error_code ignored;
    std::filesystem::remove(partial, ignored);
  }

  void check(int status) const {
    const int cause = errno;
    if (status == 0) return;
    throw Failure("cannot write {}: {}", path.string(),
                  cause != 0 ? std::strerror(cause) : fits_status_text(status));
  }
};

FitsWriter::FitsWriter(std::filesystem::path path, const Grid& grid, const std::vector<std::string>& columns,
                       const std::string& unit, Type type)
    : file_(std::make_unique<File>()) {
  if (grid.kind != GridKind::healpix) throw Failure("cannot write {}: the map is not HEALPix", path.string());
  File& file = *file_;
  // An absolute path, given as a disk file, holds nothing that CFITSIO interprets.
  file.partial = std::filesystem::absolute(path).concat(".partial");
  file.path = std::move(path);
  file.type = type;
  file.columns = std::ssize(columns);
  file.total = grid.pixel_count() * file.columns;
  std::error_code ignored;
  std::filesystem::remove(file.partial, ignored);

  fitsfile* created = nullptr;
  int status = 0;
  errno = 0;
  file.check(fits_create_diskfile(&created, file.partial.c_str(), &status));
  file.handle.reset(created);
  errno = 0;
  write_header(created, grid, columns, unit, type, status);
  file.check(status);
}

FitsWriter::FitsWriter(FitsWriter&&) noexcept = default;
FitsWriter& FitsWriter::operator=(FitsWriter&&) noexcept = default;
FitsWriter::~FitsWriter() = default;

void FitsWriter::append(std::span<const double> values) {
  File& file = *file_;
  if (file.written + std::ssize(values) > file.total) {
    throw Failure("cannot write {}: more values than the map's {}", file.path.string(), file.total);
  }
  // A row is a pixel, so the values are already in the file's order.
  std::vector<std::uint64_t> stored;
  for (; !values.empty(); values = values.subspan(stored.size())) {
    stored.resize(std::min(values.size(), kValuesPerWrite));
    for (std::size_t i = 0; i < stored.size(); ++i) stored[i] = big_endian(stored_bits(values[i], file.type));
    int status = 0;
    errno = 0;
    file.check(fits_write_tblbytes(file.handle.get(), file.written / file.columns + 1,
                                   8 * (file.written % file.columns) + 1, 8 * std::ssize(stored),
                                   reinterpret_cast<unsigned char*>(stored.data()), &status));
    file.written += std::ssize(stored);
  }
}

void FitsWriter::close() {
  File& file = *file_;
  if (file.written != file.total) {
    throw Failure("cannot write {}: it has {} of its {} values", file.path.string(), file.written,
                  file.total);
  }
  int status = 0;
  LONGLONG size = 0;
  errno = 0;
  fits_get_hduaddrll(file.handle.get(), nullptr, nullptr, &size, &status);
  file.check(fits_close_file(file.handle.release(), &status));
  std::error_code error;
  // The size also shows a failed write of a buffer that CFITSIO did not report.
  if (std::filesystem::file_size(file.partial, error) != static_cast<std::uintmax_t>(size))
    file.check(WRITE_ERROR);
  error.assign(flush_to_disk(file.partial), std::generic_category());
  if (!error) std::filesystem::rename(file.partial, file.path, error);
  if (error) throw Failure("cannot write {}: {}", file.path.string(), error.message());
}

}  // namespace ringscan
