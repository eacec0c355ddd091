#pragma once

#include <fmt/format.h>

#include <bit>
#include <cmath>
#include <string>
#include <string_view>
#include <vector>

#include "io/text/text_file.hpp"

namespace ringscan::test {

/// Returns a FITS file made without CFITSIO. It has an empty primary header, and an extension with `data` and
/// one card for each line "KEY=VALUE" of `cards`.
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

struct Column {
  std::string name;
  char type;
  std::vector<double> values;
};

inline std::string big_endian(char type, double value) {
  const int size = type == 'B' || type == 'L' ? 1 : type == 'I' ? 2 : type == 'E' || type == 'J' ? 4 : 8;
  const std::uint64_t bits = type == 'D'   ? std::bit_cast<std::uint64_t>(value)
                             : type == 'E' ? std::bit_cast<std::uint32_t>(static_cast<float>(value))
                             : type == 'L' ? (value != 0 ? 'T' : 'F')
                                           : std::llround(value);
  std::string bytes;
  for (int i = size - 1; i >= 0; --i) bytes += static_cast<char>(bits >> (8 * i));
  return bytes;
}

/// Returns a FITS file with a binary table of numbers, whose header also has the lines of `cards`.
inline std::string map_bytes(const std::vector<Column>& columns, const std::string& cards,
                             std::size_t per_row = 1) {
  const std::size_t rows = columns[0].values.size() / per_row;
  std::string data;
  for (std::size_t row = 0; row < rows; ++row) {
    for (const Column& column : columns) {
      for (std::size_t i = 0; i < per_row; ++i)
        data += big_endian(column.type, column.values[row * per_row + i]);
    }
  }
  std::string header = fmt::format(
      "XTENSION='BINTABLE'\nBITPIX=8\nNAXIS=2\nNAXIS1={}\nNAXIS2={}\nPCOUNT=0\nGCOUNT=1\nTFIELDS={}\n",
      data.size() / rows, rows, columns.size());
  for (std::size_t c = 0; c < columns.size(); ++c) {
    header +=
        fmt::format("TTYPE{0}='{1}'\nTFORM{0}='{2}{3}'\n", c + 1, columns[c].name, per_row, columns[c].type);
  }
  return fits_bytes(header + cards, data);
}

}  // namespace ringscan::test
