#include "io/fits/table.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <filesystem>
#include <limits>

#include "base/error.hpp"
#include "io/text/text_file.hpp"
#include "io/text/unpacker.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

constexpr std::string_view kSignature = "SIMPLE  =";
constexpr std::size_t kCardBytes = 80;
constexpr std::int64_t kBlockBytes = 2880;
constexpr std::int64_t kHeaderBytes = 200 * kBlockBytes;  ///< A header is sought within so many bytes.
constexpr double kMaxColumnLength = 1e15;

/// Checks the cards that open a table's header, because CFITSIO goes on with unset sizes after a malformed
/// one.
void check_size_cards(std::string_view header, const std::string& path) {
  constexpr std::pair<std::string_view, double> kCards[] = {{"BITPIX", 8},
                                                            {"NAXIS", 2},
                                                            {"NAXIS1", kMaxColumnLength},
                                                            {"NAXIS2", kMaxColumnLength},
                                                            {"PCOUNT", kMaxColumnLength},
                                                            {"GCOUNT", 1},
                                                            {"TFIELDS", 999}};
  for (const auto& [name, largest] : kCards) {
    header.remove_prefix(kCardBytes);
    const std::string_view card = header.substr(0, std::min(kCardBytes, header.find('/')));
    const std::string_view value = card.substr(std::min<std::size_t>(card.size(), 10));
    // The characters are checked untrimmed, because `trim` removes more kinds of blank than CFITSIO does.
    const bool is_count = value.find_first_not_of(" 0123456789") == std::string_view::npos &&
                          trim(value).find(' ') == std::string_view::npos &&
                          parse_number(trim(value)).value_or(largest + 1) <= largest;
    if (!card.starts_with(fmt::format("{:8}= ", name)) || !is_count) {
      throw InputError("{}: the table's header has {} where a valid {} is due", path, shown(trim(card)),
                       name);
    }
  }
}

/// Checks the columns' names, because CFITSIO overruns its buffer for one that is not a proper string.
void check_name_cards(std::string_view header, const std::string& path) {
  for (; header.size() >= kCardBytes && !header.starts_with("END     "); header.remove_prefix(kCardBytes)) {
    const std::string_view card = header.substr(0, kCardBytes);
    if (!card.starts_with("TTYPE")) continue;
    const std::string_view value = card.substr(10);
    const bool is_quoted = value.starts_with('\'') && std::count(value.begin(), value.end(), '\'') >= 2;
    if (card.substr(8, 2) != "= " || (!is_quoted && !value.ends_with("  "))) {
      throw InputError("{}: the table's header has {} where a column's name is due", path, shown(trim(card)));
    }
  }
}

/// Skips to the header of the next table, and returns nothing if there is none.
std::string_view from_next_table(std::string_view bytes) {
  for (; std::ssize(bytes) >= kBlockBytes; bytes.remove_prefix(kBlockBytes)) {
    if (bytes.starts_with("XTENSION") && !bytes.starts_with("XTENSION= 'IMAGE")) return bytes;
  }
  return {};
}

void check_table_header(std::string_view bytes, int index, const std::string& path) {
  const std::string_view header = from_next_table(bytes);
  if (header.empty() && index > 0) throw InputError("{} has no table after its first {}", path, index);
  if (header.empty()) {
    throw InputError("{} has no table in its first {} kB, or is cut short in a header", path,
                     kHeaderBytes / 1000);
  }
  check_size_cards(header, path);
  check_name_cards(header, path);
}

}  // namespace

bool FitsTable::recognises(const std::string& path) {
  require_file(path);
  return std::filesystem::is_regular_file(path) && Unpacker(path).read(kSignature.size()) == kSignature;
}

FitsTable::FitsTable(std::string path, int index) : path_(std::move(path)) {
  if (!recognises(path_)) throw InputError("{} is not a FITS file, plain or gzipped", path_);
  Unpacker unpacker(path_);
  gzipped_ = unpacker.gzipped();
  unpacked_ = unpacker.read(kHeaderBytes);
  check_table_header(unpacked_, 0, path_);
  open();
  while (index_ < index) move_to_next_table(unpacker);
  read_columns();
}

// CFITSIO parses every header on its way, so each is checked before it gets there.
void FitsTable::move_to_next_table(Unpacker& unpacker) {
  const std::int64_t start = end_byte();
  check_table_header(unpacker.from(start).read(kHeaderBytes), ++index_, path_);
  if (gzipped_) unpack(static_cast<double>(start) + kHeaderBytes);
  open();
}

std::vector<std::string> FitsTable::table_names(const std::string& path) {
  FitsTable table(path);
  Unpacker unpacker(path);
  std::vector names{table.keyword("EXTNAME")};
  while (table.has_next()) {
    table.move_to_next_table(unpacker);
    names.push_back(table.keyword("EXTNAME"));
  }
  return names;
}

void FitsTable::open() {
  file_.reset();
  fitsfile* file = nullptr;
  int status = 0;
  if (gzipped_) {
    // CFITSIO reads whole blocks, so the buffer is padded beyond its last one.
    unpacked_.resize((unpacked_.size() / kBlockBytes + 2) * kBlockBytes);
    unpacked_start_ = unpacked_.data();
    unpacked_size_ = unpacked_.size();
    fits_open_memfile(&file, "unpacked", READONLY, &unpacked_start_, &unpacked_size_, 0, nullptr, &status);
  } else {
    fits_open_diskfile(&file, std::filesystem::absolute(path_).c_str(), READONLY, &status);
  }
  check(status, "read the primary header");
  file_.reset(file);
  keywords_.clear();
  keyword_units_.clear();
  read_keywords();
  for (int tables = 0, kind = IMAGE_HDU; tables <= index_; tables += kind == IMAGE_HDU ? 0 : 1) {
    if (fits_movrel_hdu(file, 1, &kind, &status) == END_OF_FILE) {
      throw InputError("{} holds no table, or is cut short in its header", path_);
    }
    check(status, "read the table's header");
  }
  read_keywords();
}

void FitsTable::require_unpackable(double bytes) const {
  if (bytes > kMaxUnpackedBytes) {
    throw InputError("{} unpacks to {:.0f} bytes, past the limit of {}; unpack it with gunzip", path_, bytes,
                     kMaxUnpackedBytes);
  }
}

void FitsTable::unpack(double bytes) {
  require_unpackable(bytes);
  file_.reset();
  unpacked_ = Unpacker(path_).read(static_cast<std::int64_t>(bytes));
}

std::int64_t FitsTable::end_byte() const {
  int status = 0;
  LONGLONG end = 0;
  fits_get_hduaddrll(file_.get(), nullptr, nullptr, &end, &status);
  check(status, "find the table's end");
  return end;
}

bool FitsTable::has_next() const {
  return !from_next_table(Unpacker(path_).from(end_byte()).read(kHeaderBytes)).empty();
}

void FitsTable::read_keywords() {
  int status = 0;
  int count = 0;
  fits_get_hdrspace(file_.get(), &count, nullptr, &status);
  for (int card = 1; card <= count && status == 0; ++card) {
    std::array<char, FLEN_CARD> name{};
    std::array<char, FLEN_CARD> value{};
    std::array<char, FLEN_CARD> comment{};
    int malformed = 0;
    if (fits_read_keyn(file_.get(), card, name.data(), value.data(), comment.data(), &malformed) != 0)
      continue;
    if (const std::string_view words = trim(comment.data()); words.starts_with('['))
      keyword_units_[lower_case(name.data())] = trim(words.substr(1, words.find(']') - 1));
    std::string_view text = trim(value.data());
    if (text.size() >= 2 && text.starts_with('\'')) text = trim(text.substr(1, text.size() - 2));
    if (!text.empty()) keywords_[lower_case(name.data())] = text;
  }
  check(status, "read a header");
}

void FitsTable::read_columns() {
  int status = 0;
  int count = 0;
  LONGLONG rows = 0;
  fits_get_num_rowsll(file_.get(), &rows, &status);
  fits_get_num_cols(file_.get(), &count, &status);
  rows_ = rows;
  for (int number = 1; number <= count && status == 0; ++number) {
    const std::string heading = keyword(fmt::format("TTYPE{}", number));
    FitsColumn column{number, heading, column_name(heading), keyword(fmt::format("TUNIT{}", number)), 0, 0};
    LONGLONG per_row = 0;
    LONGLONG width = 0;  // CFITSIO writes it for an ASCII table even through a null pointer.
    fits_get_coltypell(file_.get(), number, &column.type, &per_row, &width, &status);
    column.per_row = per_row;
    if (per_row < 0 || static_cast<double>(rows) * static_cast<double>(per_row) > kMaxColumnLength) {
      throw InputError("{}: column {} claims {} rows of {} values", path_, number, rows, per_row);
    }
    columns_.push_back(std::move(column));
  }
  check(status, "read the table's columns");
  if (rows_ <= 0 || columns_.empty()) throw InputError("{}: the table is empty", path_);
}

std::string FitsTable::keyword(const std::string& name) const {
  const auto found = keywords_.find(lower_case(name));
  return found == keywords_.end() ? "" : found->second;
}

std::string FitsTable::keyword_unit(const std::string& name) const {
  const auto found = keyword_units_.find(lower_case(name));
  return found == keyword_units_.end() ? "" : found->second;
}

std::int64_t FitsTable::data_byte() const {
  int status = 0;
  LONGLONG start = 0;
  fits_get_hduaddrll(file_.get(), nullptr, &start, nullptr, &status);
  check(status, "find the table");
  return start;
}

std::int64_t FitsTable::row_bytes() const {
  return static_cast<std::int64_t>(std::max(1.0, parse_number(keyword("NAXIS1")).value_or(0)));
}

void FitsTable::require_rows(std::int64_t rows, double data_bytes) const {
  const double whole = std::floor(std::max(0.0, data_bytes) / static_cast<double>(row_bytes()));
  if (whole < static_cast<double>(rows))
    throw InputError("{} is cut short in row {:.0f} of {}", path_, 1 + whole, rows_);
}

void FitsTable::load() {
  const auto start = static_cast<double>(data_byte());
  auto available = static_cast<double>(std::filesystem::file_size(path_));
  if (gzipped_) {
    // Reading past the padding makes zlib verify its checksum.
    unpack(start + static_cast<double>(row_bytes()) * static_cast<double>(rows_) + 2 * kBlockBytes);
    available = static_cast<double>(unpacked_.size());
    open();
  }
  require_rows(rows_, available - start);
}

// For a gzipped file, CFITSIO is shown the headers and then the held rows, as if those were the table's
// first.
void FitsTable::load_part(const FitsColumn& column, Slab elements) {
  if (!gzipped_) {
    if (elements.begin == 0) load();
    return;
  }
  const Slab rows{elements.begin / column.per_row, (elements.end - 1) / column.per_row + 1};
  if (rows.end <= held_rows_.end) return;
  const std::int64_t start = data_byte();
  const std::int64_t width = row_bytes();
  require_unpackable(static_cast<double>(rows.size()) * static_cast<double>(width));
  file_.reset();
  if (!next_bytes_) {
    next_bytes_ = [file = std::make_shared<Unpacker>(path_)](std::int64_t count) {
      return file->read(count);
    };
    unpacked_ = next_bytes_(start);
  }
  unpacked_.resize(start + held_rows_.size() * width);
  unpacked_.erase(start, (rows.begin - held_rows_.begin) * width);
  // Reading past the padding makes zlib verify its checksum.
  unpacked_ += next_bytes_((rows.end - held_rows_.end) * width + (rows.end == rows_ ? 2 * kBlockBytes : 0));
  require_rows(rows.end, static_cast<double>(rows.begin * width + std::ssize(unpacked_) - start));
  held_rows_ = rows;
  open();
}

void FitsTable::read(const FitsColumn& column, std::int64_t first, std::span<double> values) const {
  const bool is_number = column.type > 0 && column.type != TSTRING && column.type != TBIT &&
                         column.type != TCOMPLEX && column.type != TDBLCOMPLEX && column.per_row > 0;
  if (!is_number) throw InputError("{}: the column {} does not hold numbers", path_, shown(column.heading));
  const std::int64_t row = first / column.per_row + 1;
  const std::int64_t element = first % column.per_row + 1;
  int status = 0;
  int any_undefined = 0;
  if (column.type == TLOGICAL) {
    std::vector<char> truths(values.size());
    fits_read_col_log(file_.get(), column.number, row - held_rows_.begin, element, std::ssize(values), 0,
                      truths.data(), &any_undefined, &status);
    std::transform(truths.begin(), truths.end(), values.begin(),
                   [](char truth) { return truth != 0 ? 1 : 0; });
  } else {
    fits_read_col_dbl(file_.get(), column.number, row - held_rows_.begin, element, std::ssize(values),
                      std::numeric_limits<double>::quiet_NaN(), values.data(), &any_undefined, &status);
  }
  if (status != 0)
    check(status, fmt::format("read the column {} from row {} on", shown(column.heading), row));
}

std::vector<std::string> FitsTable::read_texts(const FitsColumn& column) const {
  int status = 0;
  if (column.type != TSTRING || column.per_row == 0) {
    throw InputError("{}: the column {} does not hold text", path_, shown(column.heading));
  }
  std::vector<std::string> texts;
  // No string is longer than a row.
  std::string buffer(row_bytes() + 2, '\0');
  std::array<char, 2> undefined{};
  for (std::int64_t row = 1; row <= rows_; ++row) {
    char* text = buffer.data();
    int any_undefined = 0;
    fits_read_col_str(file_.get(), column.number, row, 1, 1, undefined.data(), &text, &any_undefined,
                      &status);
    if (status != 0) check(status, fmt::format("read the column {} in row {}", shown(column.heading), row));
    texts.emplace_back(trim(text));
  }
  return texts;
}

void FitsTable::check(int status, std::string_view action) const {
  if (status != 0) throw InputError("{}: cannot {}: {}", path_, action, fits_status_text(status));
}

}  // namespace ringscan
