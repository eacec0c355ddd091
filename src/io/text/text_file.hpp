#pragma once

#include <cstddef>
#include <filesystem>
#include <string>
#include <string_view>

// These functions read a user's file and turn its bytes into text. They use no MPI and throw `InputError`.
namespace ringscan {

inline constexpr std::size_t kMaxTextBytes = 64'000'000;

/// Refuses a path that is missing or is a folder.
void require_file(const std::filesystem::path& path);

/// Returns all the bytes of a file or pipe, and refuses one that has more than `max_bytes`.
std::string read_file_bytes(const std::filesystem::path& path, std::size_t max_bytes = kMaxTextBytes);

/// Converts bytes from the encoding that ICU detects to UTF-8, with "\n" line ends and no byte-order mark.
/// Text with a damaged character, or a control character other than white space, is refused. `origin` names
/// the file in messages.
std::string decode_text(std::string_view bytes, const std::string& origin);

/// Removes the first line from `text` and returns it without its "\n".
std::string_view take_line(std::string_view& text);

}  // namespace ringscan
