#include "io/text/decode.hpp"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <memory>

#include "core/error.hpp"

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

std::string to_utf8(std::string_view bytes, const char* encoding, const std::string& origin) {
  iconv_t handle = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(handle) == -1) {
    throw InputError("{} is {} text, which this system cannot convert; save it as UTF-8", origin, encoding);
  }
  const std::unique_ptr<void, int (*)(iconv_t)> converter(handle, iconv_close);
  std::string text(bytes.size() / 2 * 3 + 4, '\0');
  char* from = const_cast<char*>(bytes.data());  // iconv does not write through it.
  char* to = text.data();
  std::size_t unread = bytes.size();
  std::size_t room = text.size();
  if (iconv(handle, &from, &unread, &to, &room) == static_cast<std::size_t>(-1)) {
    throw InputError("{}: the {} text is damaged or cut short at byte {}", origin, encoding,
                     bytes.size() - unread);
  }
  text.resize(text.size() - room);
  return text;
}

void refuse_archives(std::string_view bytes, const std::string& origin) {
  if (bytes.starts_with("\x1F\x8B")) throw InputError("{} is compressed; unpack it with gunzip", origin);
  if (bytes.starts_with("PK\x03\x04") || bytes.starts_with("\xD0\xCF\x11\xE0")) {
    throw InputError("{} is a workbook or an archive, not text; save it as CSV or plain text", origin);
  }
}

}  // namespace

std::string decode_text(std::string_view bytes, const std::string& origin) {
  refuse_archives(bytes, origin);
  std::string converted;
  if (const char* encoding = wide_encoding(bytes)) {
    converted = to_utf8(bytes, encoding, origin);
    bytes = converted;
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
