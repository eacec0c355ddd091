#pragma once

#include <string>
#include <string_view>

#include "formats/text/decode.hpp"

namespace ringscan::test {

/// A FITS file made without CFITSIO: an empty primary header, an extension with one card for each line
/// "KEY=VALUE" of `cards`, and its data.
inline std::string fits_bytes(std::string_view cards, std::string_view data) {
  std::string bytes;
  const auto pad = [&bytes](std::size_t unit, char filler) {
    bytes.resize((bytes.size() + unit - 1) / unit * unit, filler);
  };
  for (std::string_view header : {std::string_view("SIMPLE=T\nBITPIX=8\nNAXIS=0\nEXTEND=T"), cards}) {
    while (!header.empty()) {
      const std::string_view line = take_line(header);
      std::string card(line.substr(0, line.find('=')));
      const std::string_view value = line.substr(std::min(line.size(), card.size() + 1));
      card.resize(8, ' ');
      card += "= ";
      if (!value.starts_with('\'') && value.size() < 20) card.append(20 - value.size(), ' ');
      card.append(value).resize(80, ' ');
      bytes += card;
    }
    bytes += "END";
    pad(2880, ' ');
  }
  bytes += data;
  pad(2880, '\0');
  return bytes;
}

}  // namespace ringscan::test
