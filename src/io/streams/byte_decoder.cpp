#include <zlib.h>

#include <array>
#include <cstring>
#include <map>

#include "io/streams/row_decoder.hpp"
#include "io/text/words.hpp"

namespace ringscan::streams {
namespace {

struct NumpyType {
  int64_t bytes;
  void (*convert)(const uint8_t* bytes, std::span<double> values);
};

template <class T>
constexpr NumpyType kNumpyType{sizeof(T), [](const uint8_t* bytes, std::span<double> values) {
                                 for (std::size_t i = 0; i < values.size(); ++i) {
                                   T value;
                                   std::memcpy(&value, bytes + i * sizeof(T), sizeof(T));
                                   values[i] = static_cast<double>(value);
                                 }
                               }};

NumpyType numpy_type(const std::string& name, const std::string& place) {
  const std::map<std::string, NumpyType> types{
      {"float64", kNumpyType<double>},  {"float32", kNumpyType<float>},   {"int64", kNumpyType<int64_t>},
      {"int32", kNumpyType<int32_t>},   {"int16", kNumpyType<int16_t>},   {"int8", kNumpyType<int8_t>},
      {"uint64", kNumpyType<uint64_t>}, {"uint32", kNumpyType<uint32_t>}, {"uint16", kNumpyType<uint16_t>},
      {"uint8", kNumpyType<uint8_t>},   {"bool", kNumpyType<uint8_t>}};
  if (!types.contains(name)) throw InputError("{}: the dtype {} is not known", place, shown(name));
  return types.at(name);
}

/// Inflates one row's gzip stream, which can only be read forward.
class GzipRow {
 public:
  GzipRow(const CompressedRows& rows, int64_t row) : rows_(rows), row_(row) {
    constexpr int kGzipOnly = 16 + MAX_WBITS;
    if (inflateInit2(&stream_, kGzipOnly) != Z_OK) throw Failure("{}: zlib cannot start", rows.bytes.place());
  }
  GzipRow(const GzipRow&) = delete;
  GzipRow& operator=(const GzipRow&) = delete;
  ~GzipRow() { inflateEnd(&stream_); }

  int64_t bytes_inflated() const { return static_cast<int64_t>(stream_.total_out); }

  /// Fills `bytes` with the row's bytes from `first` on. `first` must not be less than `bytes_inflated()`.
  void read(int64_t first, std::span<uint8_t> bytes) {
    while (bytes_inflated() < first) fill(bytes.first(std::min(first - bytes_inflated(), std::ssize(bytes))));
    fill(bytes);
  }

  /// Reads on to the stream's end, where zlib verifies the checksum, and refuses a stream that has more data.
  void require_end() {
    uint8_t more = 0;
    if (inflate_into({&more, 1}) != 0) throw rows_.damage(row_, "its gzip stream has too many samples");
  }

 private:
  void fill(std::span<uint8_t> bytes) {
    constexpr std::size_t kMostAtOnce = 1 << 30;
    for (std::size_t done = 0; done < bytes.size(); done += kMostAtOnce) {
      const std::span part = bytes.subspan(done, std::min(kMostAtOnce, bytes.size() - done));
      if (inflate_into(part) != part.size()) throw rows_.damage(row_, "its gzip stream has too few samples");
    }
  }

  /// Returns the number of bytes inflated, which is less than was asked for only at the stream's proper end.
  std::size_t inflate_into(std::span<uint8_t> bytes) {
    stream_.next_out = bytes.data();
    stream_.avail_out = bytes.size();
    for (int status = Z_OK; stream_.avail_out > 0 && status != Z_STREAM_END;) {
      if (stream_.avail_in == 0) {
        stream_.next_in = input_.data();
        stream_.avail_in = rows_.fetch(row_, position_, input_);
      }
      status = inflate(&stream_, Z_NO_FLUSH);
      if (status != Z_OK && status != Z_STREAM_END) throw rows_.damage(row_, "its gzip stream is broken");
    }
    return bytes.size() - stream_.avail_out;
  }

  const CompressedRows& rows_;
  int64_t row_;
  int64_t position_ = 0;
  z_stream stream_{};
  std::array<uint8_t, 16384> input_{};
};

class ByteDecoder final : public RowDecoder {
 public:
  ByteDecoder(CompressedRows rows, const std::string& type, bool gzipped)
      : rows_(std::move(rows)), type_(numpy_type(type, rows_.bytes.place())), gzipped_(gzipped) {}

  void read(int64_t row, Slab samples, std::span<double> values) override {
    bytes_.resize(samples.size() * type_.bytes);
    int64_t first = samples.begin * type_.bytes;
    if (gzipped_) {
      if (begun_.contains(row) && begun_.at(row).bytes_inflated() > first) begun_.erase(row);
      GzipRow& stream = begun_.try_emplace(row, rows_, row).first->second;
      stream.read(first, bytes_);
      if (samples.end == rows_.samples) {
        stream.require_end();
        begun_.erase(row);
      }
    } else if (rows_.ranges[row].size() == rows_.samples * type_.bytes) {
      rows_.fetch(row, first, bytes_);
    } else {
      throw rows_.damage(row, "it has the wrong number of bytes");
    }
    type_.convert(bytes_.data(), values);
  }

 private:
  CompressedRows rows_;
  NumpyType type_;
  bool gzipped_;
  std::map<int64_t, GzipRow> begun_;
  std::vector<uint8_t> bytes_;
};

}  // namespace

std::unique_ptr<RowDecoder> byte_decoder(CompressedRows rows, const std::string& type, bool gzipped) {
  return std::make_unique<ByteDecoder>(std::move(rows), type, gzipped);
}

}  // namespace ringscan::streams
