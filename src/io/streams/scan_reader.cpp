// Cuts continuous scans into pieces, shares them out and reads a rank's own.
#include <algorithm>
#include <map>

#include "core/log.hpp"
#include "io/flagger.hpp"
#include "io/streams/conventions.hpp"
#include "io/streams/scan_file.hpp"
#include "io/streams/share.hpp"

namespace ringscan::streams {
namespace {

// Short pieces share out evenly. The optimal method's noise prior ends with a piece, so it gets longer ones.
constexpr int64_t kPieceSamples = int64_t{1} << 15;
constexpr int64_t kOptimalPieceSamples = int64_t{1} << 18;

// In this time the orbital dipole changes by 3 nK.
constexpr double kOrbitStepSeconds = 60;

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

/// Lines up the segments by file, time and detector, and takes those whose middle lies in this rank's even
/// share of the samples.
std::vector<Piece> choose_pieces(Share part, const std::vector<FileSummary>& files,
                                 const Settings& settings) {
  const Slab share = part.of(usable_samples(files));
  const bool optimal = settings.destripe.method == DestripeMethod::optimal;
  std::map<std::string, int32_t> numbers;
  for (const Detector& detector : settings.detectors) numbers.emplace(detector.name, numbers.size());
  std::vector<int64_t> segment_counts(numbers.size());
  std::vector<Piece> pieces;
  int64_t position = 0;
  for (const FileSummary& file : files) {
    std::vector<std::pair<int64_t, Segment>> models;
    for (const int64_t row : usable_rows(file)) {
      Segment segment;
      segment.detector = numbers.at(file.names[row]);
      segment.sigma = file.has_sigma ? file.detectors[row].sigma_k * file.scale_factor : 1;
      segment.sample_time_s = file.sample_time_s;
      segment.noise = noise_of(file, row, settings);
      models.emplace_back(row, segment);
    }
    const int64_t baseline = baseline_length(file, settings);
    for (const Slab span : cut(file, baseline, optimal ? kOptimalPieceSamples : kPieceSamples)) {
      Piece piece{&file, span, baseline > 0 ? baseline : span.size(), {}, {}};
      int32_t last_detector = -1;
      for (auto& [row, segment] : models) {
        // The rows of one demodulated detector follow each other, and share their place in time.
        if (std::exchange(last_detector, segment.detector) != segment.detector)
          ++segment_counts[segment.detector];
        segment.index = segment_counts[segment.detector] - 1;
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
  PieceReader(Subtracted subtract, Flagger& flagger, ObservedStreams& streams)
      : dipole_(parts_of(subtract)), flagger_(flagger), streams_(streams), samples_(streams.samples) {}

  void append(ScanFile& file, const Piece& piece, int64_t observation) {
    const std::size_t first_segment = samples_.segments.size();
    const int64_t first = samples_.baseline_start.back();
    const int64_t length = piece.samples.size();
    add_segments(piece, samples_);
    for (int64_t k = 0; k < std::ssize(piece.rows); ++k)
      file.read_values(piece.rows[k], piece.samples, std::span(&streams_.total[first + k * length], length));
    point(file, piece, first);
    for (int64_t k = 0; k < std::ssize(piece.rows); ++k) {
      const int64_t row = piece.rows[k];
      const int64_t begin = first + k * length;
      file.flag(row, piece.samples, std::span(&samples_.pixel[begin], length));
      flagger_.flag(samples_, first_segment + k, {observation, piece.samples.begin, piece.file->id_of(row)});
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
      if (dipole_.any()) follow_orbit(file, *piece.file, block);
      if (samples_.polarised) plate_.assign(file.read_plate(block), 4);
      for (int64_t k = 0; k < std::ssize(piece.rows); ++k) {
        if (k == 0 || !file.shares_attitudes()) {
          file.read_attitudes(piece.rows[k], block, attitudes_);
          attitudes_.change_frame(piece.file->grid.frame, samples_.grid.frame);
        }
        const int64_t place = first + k * piece.samples.size() + begin - piece.samples.begin;
        const Mount mount = file.mount(piece.rows[k]);
        attitudes_.point(mount, plate_, samples_, place);
        if (dipole_.any())
          subtract_dipole(*piece.file, attitudes_.beam(mount),
                          std::span(&streams_.total[place], block.size()));
      }
    }
  }

  /// The velocity of the orbit at the middle of each step of the block, in the map's frame.
  void follow_orbit(ScanFile& file, const FileSummary& summary, Slab block) {
    const Rotation rotate = frame_rotation(summary.grid.frame, samples_.grid.frame);
    orbit_step_ = static_cast<int64_t>(
        std::clamp<double>(kOrbitStepSeconds / summary.sample_time_s, 1, kPointingBlock));
    orbits_.clear();
    for (int64_t begin = block.begin; begin < block.end; begin += orbit_step_) {
      const int64_t middle = (begin + std::min(begin + orbit_step_, block.end) - 1) / 2;
      orbits_.push_back(rotate(checked_orbit(file.orbital_velocity_km_s(middle).value(), summary.path)));
    }
  }

  void subtract_dipole(const FileSummary& summary, const Directions& beam, std::span<double> values) const {
    for (int64_t first = 0; first < std::ssize(values); first += orbit_step_) {
      const int64_t count = std::min(orbit_step_, std::ssize(values) - first);
      add_dipole(dipole_, samples_.grid.frame, orbits_[first / orbit_step_],
                 {beam.x.subspan(first, count), beam.y.subspan(first, count), beam.z.subspan(first, count)},
                 -summary.cmb_in_values, values.subspan(first, count));
    }
  }

  DipoleParts dipole_;
  int64_t orbit_step_ = 1;
  std::vector<Vec3> orbits_;
  Flagger& flagger_;
  ObservedStreams& streams_;
  Samples& samples_;
  Attitudes attitudes_;
  Phasors plate_;
};

}  // namespace

void read_scans(const Comm& comm, Share share, const std::vector<FileSummary>& files, const SizeLimit& limit,
                const Settings& settings, ObservedStreams& streams) {
  std::vector<Piece> pieces;
  comm.together([&] {
    pieces = choose_pieces(share, files, settings);
    allocate_share(streams, size_of(pieces), limit);
  });
  comm.together([&] {
    Progress progress("reading the streams", std::ssize(pieces));
    Settings observations = settings;
    observations.scan.rings = static_cast<int>(files.size());
    observations.scan.samples_per_ring = static_cast<int>(
        std::min<int64_t>(std::ranges::max(files, {}, &FileSummary::samples).samples, INT32_MAX));
    Flagger flagger(observations);
    PieceReader reader(settings.destripe.subtract, flagger, streams);
    std::unique_ptr<ScanFile> file;
    const FileSummary* opened = nullptr;
    for (const Piece& piece : pieces) {
      if (std::exchange(opened, piece.file) != piece.file) {
        file = open_scan_file(opened->layout, opened->path, settings, limit);
      }
      reader.append(*file, piece, piece.file - files.data());
      progress.advance();
    }
    flagger.scale_noise(streams.samples);
  });
}

}  // namespace ringscan::streams
