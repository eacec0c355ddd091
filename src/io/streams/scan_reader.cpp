// Cuts continuous scans into pieces, shares them out and reads a rank's own.
#include <algorithm>
#include <map>

#include "core/log.hpp"
#include "io/streams/conventions.hpp"
#include "io/streams/scan_file.hpp"
#include "io/streams/share.hpp"

namespace ringscan::streams {
namespace {

// Short pieces share out evenly. The optimal method's noise prior ends with a piece, so it gets longer ones.
constexpr int64_t kPieceSamples = int64_t{1} << 15;
constexpr int64_t kOptimalPieceSamples = int64_t{1} << 18;

/// A span of one file's time, and the detectors of it that this rank takes.
struct Piece {
  const FileSummary* file;
  Slab samples;
  int64_t baseline_length;
  std::vector<int64_t> rows;
  std::vector<Segment> segments;
};

/// In samples; zero where each piece is one baseline.
int64_t baseline_length(const FileSummary& file, const Settings& settings) {
  const Settings::Destripe& destripe = settings.destripe;
  if (destripe.baseline_s > 0) {
    return static_cast<int64_t>(std::clamp<double>(std::round(destripe.baseline_s / file.sample_time_s), 1,
                                                   static_cast<double>(file.samples)));
  }
  if (destripe.method == DestripeMethod::optimal) return 0;
  throw InputError("{}: a continuous scan has no rings, so set destripe.baseline_s, a baseline's length",
                   file.path);
}

int64_t parts_needed(int64_t length, int64_t part) {
  return (length + part - 1) / part;
}

/// Nearly equal spans of whole baselines, none of which crosses a gap.
std::vector<Slab> cut(const FileSummary& file, int64_t baseline, int64_t longest) {
  std::vector<Slab> spans;
  const int64_t step = std::max<int64_t>(baseline, 1);
  for (const Slab stretch : file.stretches) {
    const int64_t steps = parts_needed(stretch.size(), step);
    const int64_t count = parts_needed(steps, std::max<int64_t>(1, longest / step));
    for (int64_t part = 0; part < count; ++part) {
      const Slab slab = even_slab(steps, part, count);
      spans.push_back(overlap(stretch, {stretch.begin + slab.begin * step, stretch.begin + slab.end * step}));
    }
  }
  return spans;
}

int64_t usable_samples(const std::vector<FileSummary>& files) {
  int64_t count = 0;
  for (const FileSummary& file : files) {
    count += file.samples * std::ranges::count_if(file.detectors, &DetectorFacts::usable);
  }
  if (count == 0) throw InputError("{}: every detector is flagged or has no weight", files.front().path);
  return count;
}

/// Lines up the segments by file, time and detector, and takes those whose middle lies in this rank's even
/// share of the samples. Detectors are numbered in the order in which their names appear.
std::vector<Piece> choose_pieces(const Comm& comm, const std::vector<FileSummary>& files,
                                 const Settings& settings, std::vector<std::string>& names) {
  const Slab share = comm.slab_of(usable_samples(files));
  const bool optimal = settings.destripe.method == DestripeMethod::optimal;
  std::map<std::string, int32_t> numbers;
  std::vector<int64_t> next_index;
  std::vector<Piece> pieces;
  int64_t position = 0;
  for (const FileSummary& file : files) {
    std::vector<std::pair<int64_t, Segment>> models;
    for (int64_t row = 0; row < std::ssize(file.names); ++row) {
      if (!file.detectors[row].usable) continue;
      const auto [entry, is_new] = numbers.emplace(file.names[row], static_cast<int32_t>(names.size()));
      if (is_new) names.push_back(file.names[row]);
      Segment segment;
      segment.detector = entry->second;
      segment.sigma = file.has_sigma ? file.detectors[row].sigma_k * file.scale_factor : 1;
      segment.sample_time_s = file.sample_time_s;
      segment.noise = noise_of(file, row, settings);
      models.emplace_back(row, segment);
    }
    next_index.resize(names.size());
    const int64_t baseline = baseline_length(file, settings);
    for (const Slab span : cut(file, baseline, optimal ? kOptimalPieceSamples : kPieceSamples)) {
      Piece piece{&file, span, baseline > 0 ? baseline : span.size(), {}, {}};
      for (auto& [row, segment] : models) {
        segment.index = next_index[segment.detector]++;
        if (share.contains(position + span.size() / 2)) {
          piece.rows.push_back(row);
          piece.segments.push_back(segment);
        }
        position += span.size();
      }
      if (!piece.rows.empty()) pieces.push_back(std::move(piece));
    }
  }
  return pieces;
}

ShareSize size_of(const std::vector<Piece>& pieces) {
  ShareSize size;
  for (const Piece& piece : pieces) {
    const auto rows = static_cast<double>(piece.rows.size());
    size.samples += rows * piece.samples.size();
    size.baselines += rows * parts_needed(piece.samples.size(), piece.baseline_length);
    size.segments += rows;
  }
  return size;
}

/// All baselines have the stated length, but for the last before a gap.
void add_segments(const Piece& piece, Samples& samples) {
  for (Segment segment : piece.segments) {
    std::vector<int64_t>& starts = samples.baseline_start;
    const int64_t end = starts.back() + piece.samples.size();
    segment.baselines.begin = samples.baseline_count();
    while (starts.back() < end) starts.push_back(std::min(starts.back() + piece.baseline_length, end));
    segment.baselines.end = samples.baseline_count();
    samples.segments.push_back(segment);
  }
}

class PieceReader {
 public:
  explicit PieceReader(ObservedStreams& streams) : streams_(streams), samples_(streams.samples) {}

  void append(ScanFile& file, const Piece& piece) {
    const int64_t first = samples_.baseline_start.back();
    const int64_t length = piece.samples.size();
    add_segments(piece, samples_);
    point(file, piece, first);
    for (int64_t k = 0; k < std::ssize(piece.rows); ++k) {
      const int64_t row = piece.rows[k];
      const int64_t begin = first + k * length;
      file.values().read({row, piece.samples.begin}, {1, length}, std::span(&streams_.total[begin], length));
      file.flag(row, piece.samples, std::span(&samples_.pixel[begin], length));
      finish_samples(streams_, {begin, begin + length}, piece.file->value_factor, [&](int64_t i) {
        return fmt::format("{}, detector {}, sample {}", piece.file->path, piece.file->names[row],
                           piece.samples.begin + i - begin);
      });
    }
  }

 private:
  /// The detectors share the work on the boresight and the plate, which is all of the trigonometry.
  void point(ScanFile& file, const Piece& piece, int64_t first) {
    for (int64_t begin = piece.samples.begin; begin < piece.samples.end; begin += kPointingBlock) {
      const Slab block = overlap({begin, begin + kPointingBlock}, piece.samples);
      if (samples_.polarised) plate_.assign(file.read_plate(block), 4);
      for (int64_t k = 0; k < std::ssize(piece.rows); ++k) {
        if (k == 0 || !file.shares_attitudes()) {
          file.read_attitudes(piece.rows[k], block, attitudes_);
          attitudes_.change_frame(piece.file->grid.frame, samples_.grid.frame);
        }
        attitudes_.point(file.mount(piece.rows[k]), plate_, samples_,
                         first + k * piece.samples.size() + begin - piece.samples.begin);
      }
    }
  }

  ObservedStreams& streams_;
  Samples& samples_;
  Attitudes attitudes_;
  Phasors plate_;
};

}  // namespace

void require_scan_shape(const Hdf5Dataset& values, std::size_t names, const SizeLimit& limit) {
  const Shape& shape = values.shape();
  if (shape.size() != 2 || shape[0] != static_cast<int64_t>(names)) {
    throw InputError("{}: has shape {}, but must be (detectors, samples) for the {} detectors listed",
                     values.place(), hdf5::to_text(shape), names);
  }
  limit.require_room_for(values, shape[0]);
}

void read_scans(const Comm& comm, std::vector<FileSummary> files, const SizeLimit& limit,
                const Settings& settings, ObservedStreams& streams) {
  std::ranges::stable_sort(files, {}, &FileSummary::start_s);
  std::vector<Piece> pieces;
  comm.together([&] {
    pieces = choose_pieces(comm, files, settings, streams.detector_names);
    allocate_share(streams, size_of(pieces), limit);
  });
  comm.together([&] {
    Progress progress("reading the streams", std::ssize(pieces));
    PieceReader reader(streams);
    std::unique_ptr<ScanFile> file;
    const FileSummary* opened = nullptr;
    for (const Piece& piece : pieces) {
      if (std::exchange(opened, piece.file) != piece.file) {
        file = open_scan_file(opened->layout, opened->path, settings, limit);
      }
      reader.append(*file, piece);
      progress.advance();
    }
  });
}

}  // namespace ringscan::streams
