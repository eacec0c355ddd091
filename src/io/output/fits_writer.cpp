#include "io/output/fits_writer.hpp"

#include <algorithm>
#include <bit>
#include <cerrno>
#include <cmath>
#include <cstring>

#include "base/error.hpp"
#include "base/version.hpp"
#include "io/output/folder_moves.hpp"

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

}  // namespace

void FitsWriter::check(int status) const {
  const int cause = errno;
  if (status == 0) return;
  throw Failure("cannot write {}: {}", path_.string(),
                cause != 0 ? std::strerror(cause) : fits_status_text(status));
}

// CFITSIO reads special meanings into file names, but not into an absolute path that is opened as a disk
// file.
FitsWriter::FitsWriter(std::filesystem::path path, const Grid& grid, const std::vector<std::string>& columns,
                       const std::string& unit, Type type)
    : path_(std::move(path)),
      partial_{std::filesystem::absolute(path_).concat(".partial")},
      type_(type),
      columns_(std::ssize(columns)),
      total_(grid.pixel_count() * columns_) {
  if (grid.kind != GridKind::healpix)
    throw Failure("cannot write {}: the map is not HEALPix", path_.string());
  std::remove(partial_.path.c_str());

  fitsfile* created = nullptr;
  int status = 0;
  errno = 0;
  check(fits_create_diskfile(&created, partial_.path.c_str(), &status));
  handle_.reset(created);
  errno = 0;
  write_header(created, grid, columns, unit, type, status);
  check(status);
}

void FitsWriter::add_resolution(const MapResolution& resolution, double frequency_ghz) {
  int status = 0;
  const auto write = [&](const char* keyword, std::optional<double> value, double factor,
                         const char* comment) {
    constexpr int kSignificantDigits = -12;
    if (value)
      fits_write_key_dbl(handle_.get(), keyword, *value * factor, kSignificantDigits, comment, &status);
  };
  errno = 0;
  write("FWHM", resolution.fwhm_arcmin, 1.0 / 60, "[deg] of the round Gaussian beam");
  write("SMEARING", resolution.smearing_arcmin, 1.0 / 60, "[deg] arc that a sample averages");
  if (frequency_ghz > 0) write("FREQ", frequency_ghz, 1, "[GHz]");
  if (resolution.has_pixel_window)
    fits_write_key_log(handle_.get(), "PIXWIN", *resolution.has_pixel_window ? 1 : 0,
                       "the map has its pixels' window", &status);
  check(status);
}

void FitsWriter::append(std::span<const double> values) {
  if (written_ + std::ssize(values) > total_) {
    throw Failure("cannot write {}: more values than the map's {}", path_.string(), total_);
  }
  // A row is a pixel, so the values are already in the file's order.
  std::vector<std::uint64_t> stored;
  for (; !values.empty(); values = values.subspan(stored.size())) {
    stored.resize(std::min(values.size(), kValuesPerWrite));
    for (std::size_t i = 0; i < stored.size(); ++i) stored[i] = big_endian(stored_bits(values[i], type_));
    int status = 0;
    errno = 0;
    check(fits_write_tblbytes(handle_.get(), written_ / columns_ + 1, 8 * (written_ % columns_) + 1,
                              8 * std::ssize(stored), reinterpret_cast<unsigned char*>(stored.data()),
                              &status));
    written_ += std::ssize(stored);
  }
}

void FitsWriter::close() {
  if (written_ != total_) {
    throw Failure("cannot write {}: it has {} of its {} values", path_.string(), written_, total_);
  }
  int status = 0;
  LONGLONG size = 0;
  errno = 0;
  fits_get_hduaddrll(handle_.get(), nullptr, nullptr, &size, &status);
  check(fits_close_file(handle_.release(), &status));
  std::error_code error;
  // The size also shows a failed write of a buffer that CFITSIO did not report.
  if (std::filesystem::file_size(partial_.path, error) != static_cast<std::uintmax_t>(size))
    check(WRITE_ERROR);
  error.assign(flush_to_disk(partial_.path), std::generic_category());
  if (!error) std::filesystem::rename(partial_.path, path_, error);
  if (error) throw Failure("cannot write {}: {}", path_.string(), error.message());
}

}  // namespace ringscan
