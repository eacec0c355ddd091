#pragma once

#include <cstddef>
#include <filesystem>
#include <string>
#include <string_view>

// The one place where a user's text file becomes text. No MPI; throws `InputError`.
namespace ringscan {

inline constexpr std::size_t kMaxTextBytes = 64'000'000;

/// UTF-8 with "\n" line ends and no byte-order mark. Reads UTF-8, UTF-16 and UTF-32; the bytes of any other
/// code page pass unchanged, as they can only matter in a file name. `origin` names the text in messages.
std::string decode_text(std::string_view bytes, const std::string& origin);

/// A file's bytes, refused if there are more than `max_bytes`.
std::string read_file_bytes(const std::filesystem::path& path, std::size_t max_bytes = kMaxTextBytes);

/// Refuses a path that is missing or is a folder.
void require_file(const std::filesystem::path& path);

/// Removes the first line from `text` and returns it without its "\n".
std::string_view take_line(std::string_view& text);

}  // namespace ringscan
