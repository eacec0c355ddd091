// Reads a rank's slab of rings.
#include <algorithm>
#include <map>

#include "core/log.hpp"
#include "io/flagger.hpp"
#include "io/streams/attitudes.hpp"
#include "io/streams/conventions.hpp"
#include "io/streams/ring_dipole.hpp"
#include "io/streams/ring_file.hpp"
#include "io/streams/share.hpp"

namespace ringscan::streams {
namespace {

constexpr int64_t kBlockSamples = 32768;
constexpr double kSinglePrecisionSlack = 1e-6;

/// Copies blocks of one file's rings, with all their selected detectors, into the share.
class RingReader {
 public:
  RingReader(const FileSummary& summary, const Settings& settings, Flagger& flagger, ObservedStreams& streams)
      : summary_(summary),
        file_(summary.path),
        fields_(ring_fields(file_, settings)),
        rows_(usable_rows(summary)),
        dipole_(file_, summary, settings.destripe.subtract, streams.simulated),
        flagger_(flagger),
        streams_(streams),
        samples_(streams.samples) {}

  /// `rings` counts within the file. The block's segments, from `first_segment` on, are already cut.
  void read(Slab rings, int64_t first_segment) {
    rings_ = rings;
    first_segment_ = first_segment;
    range_ = {first_segment * summary_.samples,
              (first_segment + rings.size() * detectors()) * summary_.samples};
    if (summary_.grid.level > 0) {
      read_pixels();
      if (samples_.polarised) read_weights();
    } else {
      read_angles();
    }
    const std::span total = block_of(streams_.total);
    fetch(fields_.front(), total);
    for (std::size_t k = 1; k < fields_.size(); ++k) {
      std::ranges::transform(total, fetch_numbers(fields_[k], buffers_[0]), total.begin(), std::plus());
    }
    if (streams_.simulated) {
      fetch("white", block_of(streams_.white));
      fetch("sky", block_of(streams_.sky));
    }
    for (int64_t k = 0; k < rings.size() * detectors(); ++k) {
      const int64_t row = rows_[k % detectors()];
      flagger_.flag(samples_, first_segment + k,
                    {samples_.segments[first_segment + k].index, 0, summary_.id_of(row)});
      dipole_.subtract(row, rings.begin + k / detectors(), streams_, range_.begin + k * summary_.samples);
    }
    finish_samples(streams_, range_, summary_.value_factor,
                   [&](int64_t i) { return place(i - range_.begin); });
    if (summary_.has_sigma) read_sigma();
  }

 private:
  int64_t detectors() const { return std::ssize(rows_); }

  template <class T>
  std::span<T> block_of(Array<T>& array) const {
    return std::span(array).subspan(range_.begin, range_.size());
  }

  std::string place(int64_t in_block) const {
    const int64_t segment = in_block / summary_.samples;
    return fmt::format("{}, detector {}, ring {}, sample {}", summary_.path, rows_[segment % detectors()],
                       rings_.begin + segment / detectors(), in_block % summary_.samples);
  }

  const Hdf5Dataset& dataset(const std::string& name) {
    if (!datasets_.contains(name)) datasets_.emplace(name, file_.dataset(name));
    return datasets_.at(name);
  }

  /// The file has each detector's rings together, and the share each ring's detectors.
  template <class T>
  void fetch(const std::string& name, std::span<T> block) {
    const Hdf5Dataset& source = dataset(name);
    const int64_t length = summary_.samples;
    if (source.shape().size() == 2) return source.read({rings_.begin, 0}, {rings_.size(), length}, block);
    const bool in_order = detectors() == 1 || (rings_.size() == 1 && detectors() == source.shape()[0]);
    if (in_order)
      return source.read({rows_[0], rings_.begin, 0}, {detectors(), rings_.size(), length}, block);
    Array<T> stored(rings_.size() * length);
    for (int64_t d = 0; d < detectors(); ++d) {
      source.read<T>({rows_[d], rings_.begin, 0}, {1, rings_.size(), length}, stored);
      for (int64_t ring = 0; ring < rings_.size(); ++ring)
        std::copy_n(&stored[ring * length], length, &block[(ring * detectors() + d) * length]);
    }
  }

  std::span<double> fetch_numbers(const std::string& name, Array<double>& buffer) {
    buffer.resize(range_.size());
    fetch<double>(name, buffer);
    return buffer;
  }

  void fetch_nested(const std::string& name, const Grid& grid, std::span<int32_t> pixels) {
    fetch(name, pixels);
    int32_t highest = 0;
    for (int32_t& pixel : pixels) {
      pixel = std::max(pixel, -1);
      highest = std::max(highest, pixel);
    }
    if (highest >= grid.pixel_count()) {
      const int64_t i = std::ranges::find(pixels, highest) - pixels.begin();
      throw InputError("{}: /{} is {:.0f}, but {} {} has only {} pixels", place(i), name,
                       fetch_numbers(name, buffers_[0])[i], grid.level_name(), grid.level,
                       grid.pixel_count());
    }
    if (is_ring_ordered(file_)) ring_to_nested(grid.level, pixels);
  }

  void read_pixels() {
    const Grid& stored = summary_.grid;
    const std::span pixels = block_of(samples_.pixel);
    fetch_nested("pixel", stored, pixels);
    if (samples_.crossing_grid.level > stored.level) {
      const Grid fine{stored.kind, summary_.crossing_level, stored.frame};
      const std::span crossings = block_of(samples_.crossing_pixel);
      fetch_nested("crossing_pixel", fine, crossings);
      for (int64_t i = 0; i < range_.size(); ++i) {
        if (crossings[i] >= 0 || pixels[i] < 0) continue;
        throw InputError("{}: /crossing_pixel is negative, but the sample is not flagged", place(i));
      }
      coarsen(fine, samples_.crossing_grid, crossings, crossings.data());
    } else if (samples_.crossing_grid != samples_.grid) {
      coarsen(stored, samples_.crossing_grid, pixels, block_of(samples_.crossing_pixel).data());
    }
    coarsen(stored, samples_.grid, pixels, pixels.data());
  }

  void read_weights() {
    if (file_.has("q_weight")) {
      fetch("q_weight", block_of(samples_.q));
      fetch("u_weight", block_of(samples_.u));
      return;
    }
    twice_psi_.assign(fetch_numbers("psi", buffers_[0]), 2);
    std::ranges::copy(twice_psi_.cosine, block_of(samples_.q).begin());
    std::ranges::copy(twice_psi_.sine, block_of(samples_.u).begin());
  }

  void read_angles() {
    const std::span theta = fetch_numbers("theta", buffers_[0]);
    const std::span phi = fetch_numbers("phi", buffers_[1]);
    const std::span psi = samples_.polarised ? fetch_numbers("psi", buffers_[2]) : std::span<double>();
    for (std::size_t done = 0; done < theta.size(); done += kPointingBlock) {
      const std::size_t count = std::min<std::size_t>(kPointingBlock, theta.size() - done);
      attitudes_.assign_angles(theta.subspan(done, count), phi.subspan(done, count),
                               psi.empty() ? psi : psi.subspan(done, count));
      attitudes_.change_frame(summary_.grid.frame, samples_.grid.frame);
      attitudes_.point({}, {}, samples_, range_.begin + static_cast<int64_t>(done));
    }
    for (int64_t i = 0; i < range_.size(); ++i) {
      if (theta[i] < 0) samples_.pixel[range_.begin + i] = -1;
      if (theta[i] > kPi + kSinglePrecisionSlack) {
        throw InputError("{}: /theta is {}, but a colatitude in radians is at most pi", place(i), theta[i]);
      }
    }
  }

  void read_sigma() {
    const std::span segments =
        std::span(samples_.segments).subspan(first_segment_, rings_.size() * detectors());
    if (const Hdf5Dataset& source = dataset("sigma"); source.is_constant() && samples_.sigma.empty()) {
      const std::size_t axes = source.shape().size();
      double sigma = 0;
      source.read(Shape(axes, 0), Shape(axes, 1), std::span(&sigma, 1));
      if (is_sigma(sigma)) {
        for (Segment& segment : segments) segment.sigma = sigma * summary_.value_factor;
        return;
      }
    }
    fetch_numbers("sigma", buffers_[0]);
    for (Segment& segment : segments) take_sigma(segment);
  }

  static bool is_sigma(double value) { return value > 1e-100 && is_measurement(value); }

  /// Most files have one E for a segment, so `Samples::sigma` is only made when one has not.
  void take_sigma(Segment& segment) {
    const Slab range = samples_.samples_of(segment);
    const double* stored = &buffers_[0][range.begin - range_.begin];
    const int32_t* pixel = &samples_.pixel[range.begin];
    double lowest = INFINITY;
    double highest = 0;
    for (int64_t i = 0; i < range.size(); ++i) {
      if (pixel[i] < 0) continue;
      if (!is_sigma(stored[i])) {
        throw InputError("{}: /sigma is {}; it must be positive, or the sample flagged",
                         place(range.begin - range_.begin + i), stored[i]);
      }
      lowest = std::min(lowest, stored[i]);
      highest = std::max(highest, stored[i]);
    }
    const double all_flagged = is_sigma(stored[0]) ? stored[0] : 1;
    segment.sigma = (highest > 0 ? lowest : all_flagged) * summary_.value_factor;
    if (lowest < highest) spread_sigma(samples_);
    if (samples_.sigma.empty()) return;
    for (int64_t i = 0; i < range.size(); ++i) {
      samples_.sigma[range.begin + i] = pixel[i] < 0 ? segment.sigma : stored[i] * summary_.value_factor;
    }
  }

  const FileSummary& summary_;
  Hdf5Reader file_;
  std::vector<std::string> fields_;
  std::vector<int64_t> rows_;
  RingDipole dipole_;
  Flagger& flagger_;
  ObservedStreams& streams_;
  Samples& samples_;
  std::map<std::string, Hdf5Dataset> datasets_;
  Slab rings_;
  Slab range_;
  int64_t first_segment_ = 0;
  std::array<Array<double>, 3> buffers_;
  Attitudes attitudes_;
  Phasors twice_psi_;
};

double spin_period_s(const FileSummary& file, const Settings& settings) {
  const bool from_file = file.sample_time_s > 0 && !is_given(settings, "scan.spin_period_s");
  return from_file ? file.sample_time_s * static_cast<double>(file.samples) : settings.scan.spin_period_s;
}

/// Describes the scan in the settings, and gives the number of baselines in a ring.
int64_t adopt_scan(const FileSummary& first, int64_t rings, Settings& settings) {
  settings.scan.spin_period_s = spin_period_s(first, settings);
  settings.scan.rings = static_cast<int>(std::min<int64_t>(rings, INT32_MAX));
  settings.scan.samples_per_ring = static_cast<int>(std::min<int64_t>(first.samples, INT32_MAX));
  Settings::Destripe& destripe = settings.destripe;
  if (destripe.baseline_s > 0) {
    destripe.baselines_per_ring = static_cast<int>(std::clamp<double>(
        std::round(settings.scan.spin_period_s / destripe.baseline_s), 1, settings.scan.samples_per_ring));
  }
  if (destripe.baselines_per_ring > first.samples) {
    throw InputError("{}: a ring has {} samples, so destripe.baselines_per_ring cannot be {}", first.path,
                     first.samples, destripe.baselines_per_ring);
  }
  return destripe.baselines_per_ring;
}

void read_slab(const std::vector<FileSummary>& files, int64_t baselines, const Settings& settings,
               Flagger& flagger, ObservedStreams& streams) {
  const int64_t length = streams.samples_per_ring;
  const auto detectors = std::ssize(streams.detector_names);
  const int64_t block_rings = std::max<int64_t>(1, kBlockSamples / (detectors * length));
  Progress progress("reading the streams", streams.rings.size());
  Slab held;
  for (const FileSummary& file : files) {
    held = {held.end, held.end + file.rings};
    const Slab mine = overlap(held, streams.rings);
    if (mine.empty()) continue;
    const std::vector<int64_t> rows = usable_rows(file);
    std::vector<Segment> models(detectors);
    for (int32_t d = 0; d < detectors; ++d) {
      models[d].detector = d;
      models[d].sample_time_s = spin_period_s(file, settings) / static_cast<double>(length);
      models[d].closed = true;
      models[d].noise = noise_of(file, rows[d], settings);
    }
    RingReader reader(file, settings, flagger, streams);
    for (int64_t begin = mine.begin; begin < mine.end; begin += block_rings) {
      const int64_t end = std::min(begin + block_rings, mine.end);
      const auto first_segment = std::ssize(streams.samples.segments);
      for (int64_t ring = begin; ring < end; ++ring) {
        for (Segment segment : models) {
          segment.index = ring;
          streams.samples.add_segment(segment, length, baselines);
        }
      }
      reader.read({begin - held.begin, end - held.begin}, first_segment);
      progress.advance(end - begin);
    }
  }
}

}  // namespace

void read_rings(const Comm& comm, Share share, const std::vector<FileSummary>& files, const SizeLimit& limit,
                Settings& settings, ObservedStreams& streams) {
  const FileSummary& first = files.front();
  for (const FileSummary& file : files) streams.ring_count += file.rings;
  streams.samples_per_ring = first.samples;
  streams.rings = share.of(streams.ring_count);
  streams.simulated = std::ranges::all_of(files, &FileSummary::simulated);

  int64_t baselines = 0;
  comm.together([&] {
    baselines = adopt_scan(first, streams.ring_count, settings);
    const double segments = static_cast<double>(streams.rings.size()) * std::ssize(streams.detector_names);
    allocate_share(streams, {segments * first.samples, segments * baselines, segments}, limit);
  });
  comm.together([&] {
    Flagger flagger(settings);
    read_slab(files, baselines, settings, flagger, streams);
    if (std::ranges::none_of(files, &FileSummary::has_noise_factors)) {
      flagger.scale_noise(streams.samples);
    } else if (flagger.has_noise_factors()) {
      log_warning(
          "the noise factors of flags.table are not used: the streams were simulated with such factors, "
          "which their /sigma holds");
    }
  });
  const bool varies = comm.any(!streams.samples.sigma.empty());
  comm.together([&] {
    if (varies) spread_sigma(streams.samples);
  });
}

}  // namespace ringscan::streams
