#include "io/text/decode.hpp"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <memory>

#include "base/error.hpp"
#include "base/log.hpp"

namespace ringscan {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";

/// Null for an encoding of single bytes. Without a mark, UTF-16 shows by the zero halves of ASCII letters.
const char* wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xFF\xFE")) return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF")) return "UTF-16BE";
  const std::size_t pairs = std::min<std::size_t>(bytes.size(), 4096) / 2;
  std::size_t little = 0;
  std::size_t big = 0;
  for (std::size_t i = 0; i < pairs; ++i) {
    if (bytes[2 * i] != 0 && bytes[2 * i + 1] == 0) ++little;
    if (bytes[2 * i] == 0 && bytes[2 * i + 1] != 0) ++big;
  }
  if (2 * little > pairs) return "UTF-16LE";
  return 2 * big > pairs ? "UTF-16BE" : nullptr;
}

/// Latin-1 has the five bytes that Windows leaves undefined.
constexpr std::array kCodePages = {"CP1252", "ISO-8859-1"};

struct Converted {
  std::string text;
  std::size_t unread = 0;  ///< The bytes from the first that could not be converted.
};

Converted convert_text(std::string_view bytes, const char* source, const char* target) {
  iconv_t handle = iconv_open(target, source);
  if (reinterpret_cast<std::intptr_t>(handle) == -1) {
    throw InputError("this system cannot convert {} text to {}; save the file as UTF-8", source, target);
  }
  const std::unique_ptr<void, int (*)(iconv_t)> converter(handle, iconv_close);
  Converted result{std::string(3 * bytes.size(), '\0'), bytes.size()};
  char* from = const_cast<char*>(bytes.data());  // iconv does not write through it.
  char* to = result.text.data();
  std::size_t room = result.text.size();
  iconv(handle, &from, &result.unread, &to, &room);
  result.text.resize(result.text.size() - room);
  return result;
}

/// Line by line, as a file that two editors saved may mix the encodings.
std::string with_utf8_lines(std::string_view rest, const std::string& origin) {
  std::string text;
  bool warned = false;
  for (int number = 1; !rest.empty(); ++number) {
    const std::string_view line = rest.substr(0, std::min(rest.find('\n'), rest.size() - 1) + 1);
    if (!warned && !is_utf8(line)) {
      log_warning(fmt::format("{}, line {}: this is not UTF-8, and is read as Windows-1252 (Latin-1)", origin,
                              number));
      warned = true;
    }
    text += as_utf8(line);
    rest.remove_prefix(line.size());
  }
  return text;
}

void refuse_archives(std::string_view bytes, const std::string& origin) {
  if (bytes.starts_with("\x1F\x8B")) throw InputError("{} is compressed; unpack it with gunzip", origin);
  if (bytes.starts_with("SIMPLE  =")) throw InputError("{} is a FITS file, where text is due", origin);
  if (bytes.starts_with("PK\x03\x04") || bytes.starts_with("\xD0\xCF\x11\xE0")) {
    throw InputError("{} is a workbook or an archive, not text; save it as CSV or plain text", origin);
  }
}

}  // namespace

std::string decode_text(std::string_view bytes, const std::string& origin) {
  refuse_archives(bytes, origin);
  Converted converted;
  if (const char* encoding = wide_encoding(bytes)) {
    converted = convert_text(bytes, encoding, "UTF-8");
    if (converted.unread > 0) {
      throw InputError("{}: the {} text is damaged or cut short at byte {}", origin, encoding,
                       bytes.size() - converted.unread);
    }
    bytes = converted.text;
  }
  while (bytes.starts_with(kByteOrderMark)) bytes.remove_prefix(kByteOrderMark.size());
  if (bytes.ends_with('\x1A')) bytes.remove_suffix(1);  // The end-of-file mark of DOS.

  std::string text;
  text.reserve(bytes.size());
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    if (bytes[i] == 0) {
      throw InputError("{}, line {}: a zero byte; this is not a text file", origin,
                       1 + std::count(text.begin(), text.end(), '\n'));
    }
    if (bytes[i] == '\r' && bytes.substr(i + 1).starts_with('\n')) continue;
    text += bytes[i] == '\r' ? '\n' : bytes[i];
  }
  return is_utf8(text) ? text : with_utf8_lines(text, origin);
}

bool is_utf8(std::string_view bytes) {
  while (const std::size_t length = utf8_length(bytes)) bytes.remove_prefix(length);
  return bytes.empty();
}

std::string as_utf8(std::string_view bytes) {
  if (is_utf8(bytes)) return std::string(bytes);
  const Converted windows = convert_text(bytes, kCodePages[0], "UTF-8");
  return windows.unread == 0 ? windows.text : convert_text(bytes, kCodePages[1], "UTF-8").text;
}

std::optional<std::string> as_code_page(std::string_view text) {
  for (const char* page : kCodePages) {
    if (Converted bytes = convert_text(text, "UTF-8", page); bytes.unread == 0) return std::move(bytes.text);
  }
  return std::nullopt;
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
  std::error_code size_unknown;  // A pipe has no size, so it is also checked as it comes.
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
