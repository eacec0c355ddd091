#pragma once

#include <cstddef>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

// The one place where a user's text file becomes text. No MPI; throws `InputError`.
namespace ringscan {

inline constexpr std::size_t kMaxTextBytes = 64'000'000;

/// UTF-8 with "\n" line ends and no byte-order mark. Reads UTF-8, UTF-16 and UTF-32; any other line goes
/// through `as_utf8`, with a warning. `origin` names the text in messages.
std::string decode_text(std::string_view bytes, const std::string& origin);

bool is_utf8(std::string_view bytes);
/// UTF-8 stays as it is. Other bytes are taken for Windows-1252, which includes the letters of Latin-1.
std::string as_utf8(std::string_view bytes);
/// The bytes of a code page from which `as_utf8` makes `text`, if there are any.
std::optional<std::string> as_code_page(std::string_view text);

/// A file's bytes, refused if there are more than `max_bytes`.
std::string read_file_bytes(const std::filesystem::path& path, std::size_t max_bytes = kMaxTextBytes);

/// Refuses a path that is missing or is a folder.
void require_file(const std::filesystem::path& path);

/// Removes the first line from `text` and returns it without its "\n".
std::string_view take_line(std::string_view& text);

}  // namespace ringscan
