#include "io/output/kept_inputs.hpp"

#include <zlib.h>

#include <algorithm>
#include <fstream>
#include <set>

#include "base/error.hpp"
#include "io/output/folder_moves.hpp"

namespace ringscan {
namespace {

namespace fs = std::filesystem;

uLong with_bytes(uLong checksum, std::string_view bytes) {
  return crc32_z(checksum, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

std::string fingerprint_text(std::size_t bytes, uLong checksum) {
  return fmt::format("a file of {} bytes with CRC {:08x}", bytes, checksum);
}

// Returns "inputs", or a numbered name if the user's own `inputs` is a file or a link, which may lead
// somewhere that does not travel with the results.
std::string folder_for_copies(const fs::path& folder) {
  std::string name = "inputs";
  for (int number = 2;; ++number) {
    const fs::file_status status = fs::symlink_status(folder / name);
    if (!fs::exists(status) || fs::is_directory(status)) return name;
    name = fmt::format("inputs_{}", number);
  }
}

// Returns a form of the file's name that means the same in any file system and code page.
std::string portable_file_name(const fs::path& file) {
  constexpr std::size_t kLongest = 120;
  std::string name = file.filename().string();
  name.erase(0, name.size() - std::min(name.size(), kLongest));
  const auto is_odd = [](char letter) {
    return std::isalnum(static_cast<unsigned char>(letter)) == 0 && letter != '.' && letter != '-';
  };
  std::ranges::replace_if(name, is_odd, '_');
  if (name.starts_with('.')) name.front() = '_';
  return name;
}

}  // namespace

std::string fingerprint_of_bytes(std::string_view bytes) {
  return fingerprint_text(bytes.size(), with_bytes(0, bytes));
}

std::string fingerprint_of_file(const fs::path& path) {
  std::ifstream file(path, std::ios::binary);
  uLong checksum = 0;
  std::vector<char> piece(1 << 20);
  std::size_t bytes = 0;
  while (file.read(piece.data(), std::ssize(piece)) || file.gcount() > 0) {
    checksum = with_bytes(checksum, {piece.data(), static_cast<std::size_t>(file.gcount())});
    bytes += file.gcount();
  }
  if (!file.eof()) throw InputError("cannot read {}", path.string());
  return fingerprint_text(bytes, checksum);
}

bool is_kept_input(const std::string& name) {
  return name.starts_with("inputs") && std::ranges::count(name, '/') == 1 && stays_inside(name);
}

KeptInputs::KeptInputs(fs::path folder) : folder_(std::move(folder)) {
  std::ifstream list(folder_ / kInputList);
  for (std::string name, fingerprint; list >> name >> std::ws && std::getline(list, fingerprint);) {
    if (is_kept_input(name) && fs::is_regular_file(folder_ / name)) fingerprints_[name] = fingerprint;
  }
}

std::vector<std::string> KeptInputs::names() const {
  std::vector<std::string> names;
  names.reserve(fingerprints_.size());
  for (const auto& [name, fingerprint] : fingerprints_) names.push_back(name);
  return names;
}

bool KeptInputs::is_unchanged(const std::string& name) const {
  return fingerprints_.contains(name) && fingerprints_.at(name) == fingerprint_of_file(folder_ / name);
}

std::map<std::string, std::string> KeptInputs::places_for(const std::vector<std::string>& files) const {
  const std::string inner = folder_for_copies(folder_);
  std::map<std::string, std::string> places;
  std::set<std::string> taken;
  for (const std::string& file : files) {
    const std::string own = fs::path(inner) / portable_file_name(file);
    std::error_code gone;
    if (fingerprints_.contains(own) && fs::equivalent(file, folder_ / own, gone) && taken.insert(own).second)
      places[file] = own;
  }
  for (const std::string& file : files) {
    for (int number = 1; !places.contains(file); ++number) {
      const std::string place = fmt::format("{}/{}{}", inner, number > 1 ? fmt::format("{}_", number) : "",
                                            portable_file_name(file));
      const bool free = !fs::exists(fs::symlink_status(folder_ / place)) || is_unchanged(place);
      if (free && taken.insert(place).second) places[file] = place;
    }
  }
  return places;
}

std::string KeptInputs::list_for(const std::map<std::string, std::string>& copies) {
  std::string list;
  for (const auto& [name, bytes] : copies) list += fmt::format("{} {}\n", name, fingerprint_of_bytes(bytes));
  return list;
}

}  // namespace ringscan
