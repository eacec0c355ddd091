#include <FLAC/stream_encoder.h>
#include <zlib.h>

#include <algorithm>

#include "fuzz/scratch_hdf5.hpp"
#include "io/streams/row_decoder.hpp"
#include "io/text/text_file.hpp"

namespace {

using Bytes = std::vector<std::uint8_t>;
constexpr std::int32_t kSamples = 20000;

Bytes as_gzip(std::vector<std::int32_t> values) {
  Bytes packed(2 * sizeof(std::int32_t) * values.size());
  z_stream stream{};
  deflateInit2(&stream, 6, Z_DEFLATED, 16 + MAX_WBITS, 8, Z_DEFAULT_STRATEGY);
  stream.next_in = reinterpret_cast<Bytef*>(values.data());
  stream.avail_in = sizeof(std::int32_t) * values.size();
  stream.next_out = packed.data();
  stream.avail_out = packed.size();
  ringscan::promise(deflate(&stream, Z_FINISH) == Z_STREAM_END);
  packed.resize(stream.total_out);
  deflateEnd(&stream);
  return packed;
}

Bytes as_flac(const std::vector<std::int32_t>& values) {
  Bytes packed;
  const auto append = [](const FLAC__StreamEncoder*, const FLAC__byte* bytes, std::size_t count,
                         std::uint32_t, std::uint32_t, void* to) {
    static_cast<Bytes*>(to)->insert(static_cast<Bytes*>(to)->end(), bytes, bytes + count);
    return FLAC__STREAM_ENCODER_WRITE_STATUS_OK;
  };
  FLAC__StreamEncoder* encoder = FLAC__stream_encoder_new();
  FLAC__stream_encoder_set_channels(encoder, 1);
  FLAC__stream_encoder_init_stream(encoder, append, nullptr, nullptr, nullptr, &packed);
  ringscan::promise(FLAC__stream_encoder_process_interleaved(encoder, values.data(), kSamples) != 0);
  FLAC__stream_encoder_finish(encoder);
  FLAC__stream_encoder_delete(encoder);
  return packed;
}

}  // namespace

// "flac" or "gzip" on a line. Each three bytes after it then damage a sound row, or choose a slice to read.
void ringscan::fuzz(std::string_view bytes) {
  static const std::vector<int32_t> truth = [] {
    std::vector<int32_t> values(kSamples);
    for (int32_t i = 0; i < kSamples; ++i) values[i] = i * i % 61 - 30;
    return values;
  }();
  static const Bytes flac = as_flac(truth), gzip = as_gzip(truth);
  const bool is_flac = take_line(bytes) == "flac";
  const Bytes& sound = is_flac ? flac : gzip;
  Bytes row = sound;
  std::vector<Slab> slices;
  for (; bytes.size() >= 3 && slices.size() < 8; bytes.remove_prefix(3)) {
    const auto at = [&](int k) { return static_cast<uint8_t>(bytes[k]); };
    const int64_t place = at(1) + 256 * at(2);
    if (at(0) < 128) {
      slices.push_back(overlap({place % kSamples, place % kSamples + 1 + 40 * at(0)}, {0, kSamples}));
    } else if (at(0) == 255) {
      row.resize(1 + place % row.size());
    } else {
      row[place % row.size()] ^= 2 * at(0) + at(1) % 2;
    }
  }

  ScratchHdf5 scratch;
  scratch.add_dataset("bytes", H5T_NATIVE_UINT8, std::ssize(row), row.data());
  streams::CompressedRows rows{scratch.finish().dataset("bytes"), {{0, std::ssize(row)}}, kSamples};
  const auto decoder = is_flac ? flac_decoder(std::move(rows)) : byte_decoder(std::move(rows), "int32", true);
  try {
    for (const Slab slice : slices) {
      std::vector<double> values(slice.size());
      decoder->read(0, slice, values);
      promise(row != sound || std::equal(values.begin(), values.end(), truth.begin() + slice.begin));
    }
  } catch (const InputError&) {
    promise(row != sound);
  }
}
