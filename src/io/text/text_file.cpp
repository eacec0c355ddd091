#include <unicode/ucsdet.h>
#include <unicode/unistr.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <memory>

#include "base/error.hpp"
#include "base/log.hpp"
#include "io/text/text_file.hpp"

namespace ringscan {
namespace {

void refuse_binary_formats(std::string_view bytes, const std::string& origin) {
  if (bytes.starts_with("\x1F\x8B")) throw InputError("{} is compressed; unpack it with gunzip", origin);
  if (bytes.starts_with("SIMPLE  =")) throw InputError("{} is a FITS file, where text is due", origin);
  if (bytes.starts_with("PK\x03\x04") || bytes.starts_with("\xD0\xCF\x11\xE0")) {
    throw InputError("{} is a workbook or an archive, not text; save it as CSV or plain text", origin);
  }
}

std::string converted_to_utf8(std::string_view bytes, const std::string& origin) {
  const auto length = static_cast<std::int32_t>(bytes.size());
  UErrorCode status = U_ZERO_ERROR;
  const icu::LocalUCharsetDetectorPointer detector(ucsdet_open(&status));
  ucsdet_setText(detector.getAlias(), bytes.data(), length, &status);
  const UCharsetMatch* match = ucsdet_detect(detector.getAlias(), &status);
  if (match == nullptr) throw InputError("{} is not text in a known encoding; save it as UTF-8", origin);
  const std::string encoding = ucsdet_getName(match, &status);
  std::string text;
  icu::UnicodeString(bytes.data(), length, encoding.c_str()).toUTF8String(text);
  // A code page is recognised by statistics alone, so the user is told wherever the choice has mattered.
  if (text != bytes && !encoding.starts_with("UTF")) {
    log_warning(fmt::format("{} is read as {}; if that is wrong, save it as UTF-8 with a byte-order mark",
                            origin, encoding));
  }
  return text;
}

}  // namespace

std::string decode_text(std::string_view bytes, const std::string& origin) {
  if (bytes.empty()) return "";
  refuse_binary_formats(bytes, origin);
  const std::string converted = converted_to_utf8(bytes, origin);
  constexpr std::string_view kByteOrderMark = "\uFEFF";
  std::string_view rest = converted;
  while (rest.starts_with(kByteOrderMark)) rest.remove_prefix(kByteOrderMark.size());

  std::string text;
  text.reserve(rest.size());
  const auto refuse = [&](std::string_view fault) {
    throw InputError("{}, line {}: {}", origin, 1 + std::ranges::count(text, '\n'), fault);
  };
  for (; !rest.empty(); rest.remove_prefix(1)) {
    const auto byte = static_cast<unsigned char>(rest[0]);
    if (byte < '\t' || (byte > '\r' && byte < ' ')) {
      refuse(fmt::format("the control character \\x{:02x} has no place in text; {}", byte,
                         byte == 0x1B ? "remove the terminal's colour codes" : "save it as plain UTF-8"));
    }
    // ICU puts this character in the place of bytes that it cannot convert.
    if (rest.starts_with("\uFFFD")) refuse("a character is damaged or cut short; save the file as UTF-8");
    if (!rest.starts_with("\r\n")) text += byte == '\r' ? '\n' : rest[0];
  }
  return text;
}

void require_file(const std::filesystem::path& path) {
  std::error_code error;
  const auto status = std::filesystem::status(path, error);
  if (error) throw InputError("cannot read {}: {}", path.string(), error.message());
  if (std::filesystem::is_directory(status)) throw InputError("{} is a folder, not a file", path.string());
}

std::string read_file_bytes(const std::filesystem::path& path, std::size_t max_bytes) {
  require_file(path);
  const auto check_size = [&](std::uintmax_t size) {
    if (size <= max_bytes) return;
    throw InputError("{} is larger than the limit of {} MB for such a file", path.string(),
                     max_bytes / 1'000'000);
  };
  std::error_code size_unknown;  // A pipe has no size, so the limit is also checked while reading.
  const std::uintmax_t size = std::filesystem::file_size(path, size_unknown);
  if (!size_unknown) check_size(size);

  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rb"), std::fclose);
  if (!file) throw InputError("cannot read {}: {}", path.string(), std::strerror(errno));
  std::string bytes;
  std::array<char, 65536> block{};
  while (const std::size_t count = std::fread(block.data(), 1, block.size(), file.get())) {
    check_size(bytes.size() + count);
    bytes.append(block.data(), count);
  }
  if (std::ferror(file.get()) != 0)
    throw InputError("cannot read {}: {}", path.string(), std::strerror(errno));
  return bytes;
}

std::string_view take_line(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(text.size(), line.size() + 1));
  return line;
}

}  // namespace ringscan
