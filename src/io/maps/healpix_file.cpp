#include "io/maps/healpix_file.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "base/error.hpp"
#include "io/text/words.hpp"
#include "sphere/grids/grid.hpp"
#include "sphere/grids/grid_order.hpp"

namespace ringscan {
namespace {

constexpr int64_t kChunk = 32768;
constexpr double kLargestValue = 1e25;

int64_t pixel_count(int64_t nside) {
  return 12 * nside * nside;
}

/// Compares loosely, because single and double precision round a marker such as UNSEEN differently.
bool is_marker(double value, double marker) {
  return std::abs(value - marker) <= 1e-6 * std::abs(marker);
}

}  // namespace

HealpixFile::HealpixFile(const std::string& path, int table)
    : table_(path, table), columns_(table_.columns()) {
  const std::string type = table_.keyword("PIXTYPE");
  if (!type.empty() && lower_case(type) != "healpix") {
    throw InputError("{}: PIXTYPE is {}, but only HEALPIX maps can be read", path, shown(type));
  }
  const std::string ordering = lower_case(table_.keyword("ORDERING"));
  nested_ = ordering.starts_with("nest");
  if (!nested_ && ordering != "ring") {
    throw InputError("{}: ORDERING is {}, but a HEALPix map needs RING or NESTED there", path,
                     ordering.empty() ? "missing" : shown(table_.keyword("ORDERING")));
  }
  find_pixel_column();
  length_ = table_.length(pixel_column_.value_or(columns_.front()));
  read_nside();
  check_length();
}

void HealpixFile::find_pixel_column() {
  auto column = std::find_if(columns_.begin(), columns_.end(), [](const FitsColumn& candidate) {
    return candidate.name == "pixel" || candidate.name == "pix" || candidate.name == "ipix";
  });
  const std::string scheme = lower_case(table_.keyword("INDXSCHM"));
  const bool is_explicit =
      scheme == "explicit" || (scheme.empty() && lower_case(table_.keyword("OBJECT")) == "partial");
  if (column == columns_.end() && is_explicit) column = columns_.begin();
  if (column == columns_.end()) return;
  pixel_column_ = *column;
  columns_.erase(column);
  if (columns_.empty()) throw InputError("{} has pixel numbers but no values", table_.path());
}

void HealpixFile::read_nside() {
  const std::string text = table_.keyword("NSIDE");
  const double implied = pixel_column_ ? 0 : std::sqrt(static_cast<double>(length_) / 12);
  const double nside = text.empty() ? implied : parse_number(text).value_or(0);
  if (nside > kMaxNside) {
    throw InputError("{}: NSIDE is {:.0f}, past the limit of {}", table_.path(), nside, kMaxNside);
  }
  if (nside < 1 || nside != std::floor(nside)) {
    throw InputError("{}: NSIDE is {}, but it must be a whole number from 1 on", table_.path(),
                     text.empty() ? "missing" : shown(text));
  }
  nside_ = static_cast<int>(nside);
  if (nested_ && !is_nested({GridKind::healpix, nside_})) {
    throw InputError("{}: NSIDE is {}, but NESTED order needs a power of two", table_.path(), nside_);
  }
}

void HealpixFile::check_length() {
  const int64_t pixels = pixel_count(nside_);
  if (length_ == pixels || (pixel_column_ && length_ < pixels)) return;
  const double first = parse_number(table_.keyword("FIRSTPIX")).value_or(-1);
  const double last = parse_number(table_.keyword("LASTPIX")).value_or(-1);
  // A table that holds one run of pixels looks just like one with a wrong NSIDE, so its header must say that
  // it is partial.
  const bool is_run = !pixel_column_ && (first > 0 || lower_case(table_.keyword("OBJECT")) == "partial") &&
                      first >= 0 && last < static_cast<double>(pixels) &&
                      last - first + 1 == static_cast<double>(length_);
  if (!is_run) {
    throw InputError("{}: NSIDE = {} means {} pixels, but the table holds {}", table_.path(), nside_, pixels,
                     length_);
  }
  first_pixel_ = static_cast<int64_t>(first);
}

std::string HealpixFile::layout() const {
  return fmt::format("Nside {}, {}{}", nside_, nested_ ? "NESTED" : "RING",
                     length_ < pixel_count(nside_) ? ", partial" : "");
}

void HealpixFile::read_pixels(int64_t first, std::span<int32_t> pixels, std::vector<bool>& seen) const {
  if (pixel_column_) {
    std::vector<double> numbers(pixels.size());
    table_.read(*pixel_column_, first, numbers);
    for (std::size_t i = 0; i < pixels.size(); ++i) {
      const double number = numbers[i];
      const bool valid =
          number >= 0 && number < static_cast<double>(seen.size()) && number == std::floor(number);
      if (!valid || seen[static_cast<std::size_t>(number)]) {
        throw InputError("{}, row {}: the pixel number {} {}", table_.path(),
                         (first + static_cast<int64_t>(i)) / pixel_column_->per_row + 1, number,
                         valid ? "comes twice" : fmt::format("is out of range for NSIDE = {}", nside_));
      }
      pixels[i] = static_cast<int32_t>(number);
      seen[pixels[i]] = true;
    }
  } else {
    std::iota(pixels.begin(), pixels.end(), static_cast<int32_t>(first_pixel_ + first));
  }
  if (!nested_ && is_nested({GridKind::healpix, nside_})) ring_to_nested(nside_, pixels);
}

void HealpixFile::read(std::span<const FitsColumn> columns, std::span<const double> factors,
                       const PixelSink& take) {
  for (const FitsColumn& column : columns) {
    if (table_.length(column) == length_) continue;
    throw InputError("{}: the column {} has {} values for {} pixels", table_.path(), shown(column.heading),
                     table_.length(column), length_);
  }
  const double bad_data = parse_number(table_.keyword("BAD_DATA")).value_or(kUnseen);
  std::vector<bool> seen(pixel_column_ ? pixel_count(nside_) : 0);
  std::vector<int32_t> pixels;
  std::vector<double> values;
  std::vector<float> piece;
  for (int64_t first = 0; first < length_; first += kChunk) {
    pixels.resize(std::min(kChunk, length_ - first));
    values.resize(pixels.size());
    piece.assign(pixels.size() * columns.size(), std::numeric_limits<float>::quiet_NaN());
    table_.load_part(columns.front(), {first, first + std::ssize(pixels)});
    read_pixels(first, pixels, seen);
    for (std::size_t c = 0; c < columns.size(); ++c) {
      table_.read(columns[c], first, values);
      for (std::size_t i = 0; i < values.size(); ++i) {
        const double value = values[i];
        if (!std::isfinite(value) || is_marker(value, kUnseen) || is_marker(value, bad_data)) continue;
        if (std::abs(value) > kLargestValue) {
          throw InputError("{}, row {}, column {}: {:g} is neither a likely value nor UNSEEN", table_.path(),
                           (first + static_cast<int64_t>(i)) / columns[c].per_row + 1,
                           shown(columns[c].heading), value);
        }
        piece[i * columns.size() + c] = static_cast<float>(value * factors[c]);
      }
    }
    take(pixels, piece);
  }
}

}  // namespace ringscan
