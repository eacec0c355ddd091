#include <FLAC/stream_decoder.h>

#include <exception>

#include "io/streams/row_decoder.hpp"

namespace ringscan::streams {
namespace {

/// The byte and the sample at which a FLAC frame starts in its row. Byte 0 stands for the first frame.
struct Bookmark {
  int64_t byte = 0;
  int64_t sample = 0;
};

/// Runs one decoder of libFLAC to fill one slice of a row.
class FlacSlice {
 public:
  FlacSlice(const CompressedRows& rows, int64_t row, Slab samples, std::span<double> values)
      : rows_(rows), row_(row), samples_(samples), values_(values) {
    if (!decoder_ || FLAC__stream_decoder_init_stream(decoder_.get(), on_read, on_seek, on_tell, on_length,
                                                      on_end, on_frame, nullptr, on_error,
                                                      this) != FLAC__STREAM_DECODER_INIT_STATUS_OK) {
      throw Failure("{}: libFLAC cannot start", rows.bytes.place());
    }
    require(FLAC__stream_decoder_process_until_end_of_metadata(decoder_.get()));
  }

  /// Seeks the slice's first sample and says whether it succeeded. libFLAC's bisection may fail even in a
  /// sound stream.
  bool seek() {
    next_sample_ = samples_.begin;
    return FLAC__stream_decoder_seek_absolute(decoder_.get(), samples_.begin) != 0 && !damaged_;
  }

  void resume(Bookmark mark) {
    if (mark.byte == 0) return;
    require(FLAC__stream_decoder_flush(decoder_.get()));
    position_ = mark.byte;
    next_sample_ = mark.sample;
  }

  /// Decodes to the slice's end, and leaves `mark` at the last frame, which the next slice may share.
  void finish(Bookmark& mark) {
    while (next_sample_ < samples_.end) {
      FLAC__uint64 byte = 0;
      if (FLAC__stream_decoder_get_decode_position(decoder_.get(), &byte) != 0) {
        mark = {static_cast<int64_t>(byte), next_sample_};
      }
      has_frame_ = false;
      const bool decoded = FLAC__stream_decoder_process_single(decoder_.get()) != 0;
      require(decoded && has_frame_);
    }
    require(next_sample_ <= rows_.samples);
  }

 private:
  using Decoder = FLAC__StreamDecoder;

  void require(FLAC__bool sound) const {
    if (read_error_) std::rethrow_exception(read_error_);
    if (sound != 0 && !damaged_) return;
    throw rows_.damage(row_, fmt::format("its FLAC stream of {} samples is broken near sample {}",
                                         rows_.samples, next_sample_));
  }

  static FlacSlice& self(void* data) { return *static_cast<FlacSlice*>(data); }
  int64_t length() const { return rows_.ranges[row_].size(); }

  // No exception may cross libFLAC's C frames.
  static FLAC__StreamDecoderReadStatus on_read(const Decoder*, FLAC__byte* buffer, size_t* count,
                                               void* data) {
    FlacSlice& slice = self(data);
    try {
      *count = slice.rows_.fetch(slice.row_, slice.position_, {buffer, *count});
    } catch (...) {
      slice.read_error_ = std::current_exception();
      return FLAC__STREAM_DECODER_READ_STATUS_ABORT;
    }
    return *count > 0 ? FLAC__STREAM_DECODER_READ_STATUS_CONTINUE
                      : FLAC__STREAM_DECODER_READ_STATUS_END_OF_STREAM;
  }
  static FLAC__StreamDecoderSeekStatus on_seek(const Decoder*, FLAC__uint64 byte, void* data) {
    self(data).position_ = static_cast<int64_t>(std::min<FLAC__uint64>(byte, self(data).length()));
    return FLAC__STREAM_DECODER_SEEK_STATUS_OK;
  }
  static FLAC__StreamDecoderTellStatus on_tell(const Decoder*, FLAC__uint64* byte, void* data) {
    *byte = self(data).position_;
    return FLAC__STREAM_DECODER_TELL_STATUS_OK;
  }
  static FLAC__StreamDecoderLengthStatus on_length(const Decoder*, FLAC__uint64* bytes, void* data) {
    *bytes = self(data).length();
    return FLAC__STREAM_DECODER_LENGTH_STATUS_OK;
  }
  static FLAC__bool on_end(const Decoder*, void* data) { return self(data).position_ >= self(data).length(); }
  static void on_error(const Decoder*, FLAC__StreamDecoderErrorStatus, void* data) {
    self(data).damaged_ = true;
  }

  static FLAC__StreamDecoderWriteStatus on_frame(const Decoder*, const FLAC__Frame* frame,
                                                 const FLAC__int32* const* channels, void* data) {
    FlacSlice& slice = self(data);
    const FLAC__FrameHeader& header = frame->header;
    const auto first = static_cast<int64_t>(header.number.sample_number);
    // A second frame in one step means that libFLAC has put silence in the place of missing ones.
    slice.damaged_ = slice.damaged_ || std::exchange(slice.has_frame_, true);
    if (slice.damaged_ || first != slice.next_sample_ || header.channels > 2) {
      slice.damaged_ = true;
      return FLAC__STREAM_DECODER_WRITE_STATUS_ABORT;
    }
    slice.next_sample_ += header.blocksize;
    const Slab part = overlap({first, slice.next_sample_}, slice.samples_);
    for (int64_t sample = part.begin; sample < part.end; ++sample) {
      const int64_t i = sample - first;
      const int64_t value = header.channels == 1
                                ? channels[0][i]
                                : int64_t{channels[1][i]} << 32 | static_cast<uint32_t>(channels[0][i]);
      slice.values_[sample - slice.samples_.begin] = static_cast<double>(value);
    }
    return FLAC__STREAM_DECODER_WRITE_STATUS_CONTINUE;
  }

  const CompressedRows& rows_;
  int64_t row_;
  Slab samples_;
  std::span<double> values_;
  int64_t position_ = 0;
  int64_t next_sample_ = 0;
  bool has_frame_ = false;
  bool damaged_ = false;
  std::exception_ptr read_error_;
  std::unique_ptr<Decoder, void (*)(Decoder*)> decoder_{FLAC__stream_decoder_new(),
                                                        FLAC__stream_decoder_delete};
};

class FlacDecoder final : public RowDecoder {
 public:
  explicit FlacDecoder(CompressedRows rows) : rows_(std::move(rows)), marks_(rows_.ranges.size()) {}

  void read(int64_t row, Slab samples, std::span<double> values) override {
    constexpr int64_t kWorthSeeking = 16384;
    Bookmark& mark = marks_[row];
    if (mark.sample > samples.begin) mark = {};
    if (samples.begin - mark.sample > kWorthSeeking) {
      FlacSlice slice(rows_, row, samples, values);
      if (slice.seek()) return slice.finish(mark);
    }
    FlacSlice slice(rows_, row, samples, values);
    slice.resume(mark);
    slice.finish(mark);
  }

 private:
  CompressedRows rows_;
  std::vector<Bookmark> marks_;
};

}  // namespace

std::unique_ptr<RowDecoder> flac_decoder(CompressedRows rows) {
  return std::make_unique<FlacDecoder>(std::move(rows));
}

}  // namespace ringscan::streams
