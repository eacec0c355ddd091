// A share of peers' continuous scans, cut into pieces.
#include <map>

#include "input/streams/file_source.hpp"
#include "input/streams/scan_file_pointing.hpp"

namespace ringscan {
namespace {

using streams::FileSummary;
using streams::ScanPiece;

// Short pieces share out evenly. A noise prior ends with a piece, so it gets longer ones.
constexpr int64_t kPieceSamples = int64_t{1} << 15;
constexpr int64_t kPriorPieceSamples = int64_t{1} << 18;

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

double time_of(const FileSummary& file, int64_t sample) {
  const auto stretch = std::ranges::upper_bound(file.stretches, sample, {}, &Slab::end);
  const auto gaps = stretch - file.stretches.begin();
  return (gaps == 0 ? file.start_s : file.resumptions_s[gaps - 1]) +
         static_cast<double>(sample - stretch->begin) * file.sample_time_s;
}

class ScanSource final : public FileSource {
 public:
  ScanSource(const StreamsRequest& request, const StreamsSurvey& survey, Share share)
      : FileSource(request, survey), pointing_(pieces_, request) {
    layout_.detectors = std::ssize(survey.detectors);
    const std::vector<Segment> segments = choose_pieces(share.of(survey.samples));
    const auto baseline_of = [&](const ScanPiece& piece) {
      const int64_t length = baseline_length(*piece.summary, request);
      return length > 0 ? length : piece.samples.size();
    };
    double samples = 0, baselines = 0;
    for (const ScanPiece& piece : pieces_) {
      samples += piece.samples.size();
      baselines += parts_needed(piece.samples.size(), baseline_of(piece));
    }
    allocate(share, samples, baselines, std::ssize(segments));
    for (std::size_t k = 0; k < segments.size(); ++k)
      timeline_.add_segment_of_baselines(segments[k], pieces_[k].samples.size(), baseline_of(pieces_[k]));
  }

  void add_dipole_to(std::size_t segment, DipoleParts parts, std::span<double> values) override {
    const FileSummary& file = *pieces_[segment].summary;
    pointing_.turn_to(segment, timeline_.grid.frame);
    add_dipole(pointing_, timeline_.grid.frame, parts, Dipole{file.cmb_in_values * file.value_factor},
               values);
  }

  RotorPhases phases(std::size_t segment, Rotor rotor) override {
    const ScanPiece& piece = pieces_[segment];
    if (rotor == Rotor::spin || request_.plate_rpm != 0) return steady_phases(segment, rotor, *piece.summary);
    pointing_.turn_to(segment, timeline_.grid.frame);
    plate_.assign(pointing_.file().read_plate(piece.samples));
    if (plate_.cosine.empty()) return steady_phases(segment, rotor, *piece.summary);
    // Only a flagged sample can lack an angle by now.
    for (Array<double>* values : {&plate_.cosine, &plate_.sine})
      std::ranges::replace_if(
          *values, [](double value) { return std::isnan(value); }, 0);
    return {plate_.cosine, plate_.sine};
  }

 private:
  /// Lines up the segments by file, time and detector, and takes those whose middle lies in `share`.
  std::vector<Segment> choose_pieces(Slab share) {
    std::map<std::string, int32_t> numbers;
    for (const Detector& detector : survey_.detectors) numbers.emplace(detector.name, numbers.size());
    std::vector<int64_t> segment_counts(numbers.size());
    std::vector<Segment> chosen;
    int64_t position = 0;
    for (const FileSummary& file : survey_.files) {
      const NoiseSpectrum common = request_.common_of ? request_.common_of(file.common) : NoiseSpectrum{};
      std::vector<std::pair<int64_t, Segment>> models;
      for (const int64_t row : usable_rows(file)) {
        const std::string& name = file.names[row];
        models.push_back({row,
                          {numbers.at(name),
                           0,
                           {},
                           file.sample_time_s,
                           false,
                           request_.noise_of(name, file.detectors[row].noise),
                           common}});
      }
      for (const Slab span : cut(file, baseline_length(file, request_),
                                 request_.optimal ? kPriorPieceSamples : kPieceSamples)) {
        int32_t last_detector = -1, stream = 0;
        // Detectors that share a common mode stay together.
        const int64_t middle_of_all = position + span.size() * std::ssize(models) / 2;
        for (auto& [row, segment] : models) {
          // The rows of one demodulated detector follow each other, and share their place in time.
          if (std::exchange(last_detector, segment.detector) != segment.detector) {
            ++segment_counts[segment.detector];
            stream = 0;
          }
          segment.stream = stream++;
          segment.series = static_cast<int32_t>(&file - survey_.files.data());
          segment.start_s = time_of(file, span.begin);
          segment.index = segment_counts[segment.detector] - 1;
          if (share.contains(common.is_white() ? position + span.size() / 2 : middle_of_all)) {
            pieces_.push_back({&file, row, span});
            chosen.push_back(segment);
          }
          position += span.size();
        }
      }
    }
    return chosen;
  }

  void read(std::size_t segment, const Block& block) override {
    const ScanPiece& piece = pieces_[segment];
    const FileSummary& file = *piece.summary;
    pointing_.turn_to(segment, timeline_.grid.frame);
    place_samples(pointing_, timeline_, block.placement);
    pointing_.file().read_values(piece.row, piece.samples, block.total);
    add_dipole(pointing_, timeline_.grid.frame, parts_of(request_.subtract), Dipole{-file.cmb_in_values},
               block.total);

    const FlagPlace flagged{piece.summary - survey_.files.data(), piece.samples.begin, file.id_of(piece.row)};
    pointing_.file().flag(piece.row, piece.samples, block.placement.pixel);
    flagger_.flag(segment, flagged, block.placement);
    finish(block, file.value_factor, pointing_.undirected(), [&](int64_t i) {
      return fmt::format("{}, detector {}, sample {}", file.path, file.names[piece.row],
                         piece.samples.begin + i);
    });
    if (file.has_sigma) block.placement.white.sigma = file.detectors[piece.row].sigma_k * file.scale_factor;
    flagger_.scale_noise(segment, flagged, block.placement.white);
  }

  std::vector<ScanPiece> pieces_;  ///< One for each segment.
  streams::ScanFilePointing pointing_;
  Phasors plate_;
};

}  // namespace

std::unique_ptr<FileSource> open_scan_files(const StreamsRequest& request, const StreamsSurvey& survey,
                                            Share share) {
  return std::make_unique<ScanSource>(request, survey, share);
}

}  // namespace ringscan
