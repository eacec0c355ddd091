#include "base/log.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstdio>

#include "base/interrupt.hpp"

namespace ringscan {
namespace {

bool log_enabled = false;
void (*warning_taker)(std::string) = nullptr;
bool progress_running = false;
bool line_is_open = false;

void erase_open_line() {
  if (line_is_open) std::fputs("\r\033[K", stderr);
  line_is_open = false;
}

std::string duration_text(double seconds) {
  const auto whole = std::lround(std::ceil(seconds));
  if (whole < 100) return fmt::format("{} s", whole);
  if (whole < 6000) return fmt::format("{} min {:02} s", whole / 60, whole % 60);
  return fmt::format("{} h {:02} min", whole / 3600, whole / 60 % 60);
}

}  // namespace

std::size_t utf8_length(std::string_view text) {
  if (text.empty()) return 0;
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0x80) return 1;
  const auto length = static_cast<std::size_t>(std::countl_one(lead));
  if (length < 2 || length > 4 || length > text.size()) return 0;
  char32_t code = lead & (0x7FU >> length);
  for (const char letter : text.substr(1, length - 1)) {
    const auto byte = static_cast<unsigned char>(letter);
    if ((byte & 0xC0U) != 0x80) return 0;
    code = code << 6U | (byte & 0x3FU);
  }
  constexpr std::array<char32_t, 3> kLowest = {0x80, 0x800, 0x10000};
  const bool is_surrogate = code >= 0xD800 && code <= 0xDFFF;
  return code >= kLowest[length - 2] && code <= 0x10FFFF && !is_surrogate ? length : 0;
}

std::string printable(std::string_view text) {
  std::string safe;
  while (!text.empty()) {
    const std::size_t length = utf8_length(text);
    const std::string_view character = text.substr(0, std::max<std::size_t>(length, 1));
    const bool is_control = character < " " || (character >= "\x7F" && character < "\u00A0");
    if (character == "\n" || (length > 0 && !is_control)) {
      safe += character;
    } else if (length > 0 && character >= "\x7F") {
      // JSON leaves these as they are, and must still read back after this.
      safe += fmt::format("\\u00{:02x}", static_cast<unsigned char>(character.back()));
    } else {
      for (const char byte : character) safe += fmt::format("\\x{:02x}", static_cast<unsigned char>(byte));
    }
    text.remove_prefix(character.size());
  }
  return safe;
}

void enable_log(bool enabled) {
  log_enabled = enabled;
}

void log_line(std::string_view text) {
  if (!log_enabled) return;
  erase_open_line();
  std::fputs(fmt::format("ringscan: {}\n", printable(text)).c_str(), stderr);
}

void divert_warnings(void (*take)(std::string)) {
  warning_taker = take;
}

void log_warning(std::string_view text) {
  if (warning_taker != nullptr) return warning_taker(printable(text));
  log_line(fmt::format("warning: {}", text));
}

Progress::Progress(std::string stage, std::int64_t total)
    : stage_(std::move(stage)), total_(total), outermost_(!progress_running) {
  progress_running = true;
}

Progress::~Progress() {
  if (!outermost_) return;
  erase_open_line();
  progress_running = false;
}

void Progress::advance(std::int64_t steps) {
  allow_interrupt();
  done_ += steps;
  if (!log_enabled || !outermost_ || done_ <= 0 || done_ >= total_) return;
  const double elapsed = std::chrono::duration<double>(Clock::now() - start_).count();
  if (elapsed < next_report_s_) return;
  const double fraction = static_cast<double>(done_) / static_cast<double>(total_);
  const std::string text = fmt::format("{}: {:.0f}%, {} left", stage_, std::floor(100 * fraction),
                                       duration_text(elapsed / fraction - elapsed));
  if (isatty(STDERR_FILENO) != 0) {
    std::fputs(fmt::format("\r\033[Kringscan: {}", printable(text)).c_str(), stderr);
    line_is_open = true;
    next_report_s_ = elapsed + 0.2;
  } else {
    log_line(text);
    next_report_s_ = elapsed + std::clamp(elapsed, 5.0, 60.0);
  }
}

}  // namespace ringscan
