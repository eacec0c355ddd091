// A slab of the rings of files in ringscan's own layout.
#include "input/streams/file_source.hpp"
#include "input/streams/ring_file.hpp"
#include "input/streams/ring_file_pointing.hpp"

namespace ringscan {
namespace {

using streams::FileSummary;

class RingSource final : public FileSource {
 public:
  RingSource(const StreamsRequest& request, const StreamsSurvey& survey, Share share)
      : FileSource(request, survey) {
    layout_ = {std::ssize(survey.detectors), survey.rings, share.of(survey.rings)};
    const double segments = static_cast<double>(layout_.mine.size()) * layout_.detectors;
    allocate(share, segments * survey.samples_per_ring, segments * survey.baselines_per_ring, segments);
    double file_start_s = 0;
    for (const FileSummary& file : survey.files) {
      const int spins = file.spins > 0 && !request.spins_given ? file.spins : request.spins;
      const double ring_s = spins * spin_period_s(file, request);
      file_ends_.push_back((file_ends_.empty() ? 0 : file_ends_.back()) + file.rings);
      const Slab mine = overlap({file_ends_.back() - file.rings, file_ends_.back()}, layout_.mine);
      std::vector<Segment> models;
      for (const int64_t row : usable_rows(file)) {
        models.push_back({static_cast<int32_t>(models.size()),
                          0,
                          {},
                          spin_period_s(file, request) / file.samples,
                          true,
                          request.noise_of(file.names[row], file.detectors[row].noise),
                          request.common_of ? request.common_of(file.common) : NoiseSpectrum{},
                          0,
                          spins});
      }
      for (int64_t ring = mine.begin; ring < mine.end; ++ring) {
        for (Segment segment : models) {
          segment.index = ring;
          segment.start_s =
              file_start_s + static_cast<double>(ring - file_ends_.back() + file.rings) * ring_s;
          timeline_.add_segment(segment, file.samples, survey.baselines_per_ring);
        }
      }
      file_start_s += static_cast<double>(file.rings) * ring_s;
    }
  }

 private:
  struct OpenFile {
    OpenFile(const FileSummary& summary, int64_t end, const StreamsRequest& request)
        : rows(summary, end),
          pointing(rows, request.polarised),
          usable(usable_rows(summary)),
          fields(streams::ring_fields(rows.file(), request)),
          ring_ordered(summary.grid.level > 0 && streams::is_ring_ordered(rows.file())),
          has_weights(rows.file().has("q_weight")) {}

    streams::RingRows rows;
    streams::RingFilePointing pointing;
    std::vector<int64_t> usable;
    std::vector<std::string> fields;
    bool ring_ordered, has_weights;
  };

  void turn_to(const Segment& segment) {
    const auto end = std::ranges::upper_bound(file_ends_, segment.index);
    const FileSummary& summary = survey_.files[end - file_ends_.begin()];
    const int64_t first = *end - summary.rings;
    if (std::exchange(summary_, &summary) != &summary)
      open_.emplace(summary, std::min(*end, layout_.mine.end) - first, request_);
    row_ = open_->usable[segment.detector];
    ring_ = segment.index - first;
  }

  void read(std::size_t segment, const Block& block) override {
    turn_to(timeline_.segments[segment]);
    const FileSummary& file = *summary_;
    const DipoleParts from_total = parts_of(request_.subtract);
    const DipoleParts from_reference =
        survey_.simulated
            ? parts_outside_fixed_sky(request_.subtract, file.has_orbital_dipole && file.has_velocity)
            : DipoleParts{};
    const bool has_pixels = file.grid.level > 0;
    const Frame frame = timeline_.grid.frame;
    if (!has_pixels || from_total.any() || from_reference.any())
      open_->pointing.turn_to(ring_ * file.detectors.size() + row_, frame);
    has_pixels ? read_pixels(block.placement) : read_angles(block.placement);

    std::ranges::copy(get<double>(open_->fields.front()), block.total.begin());
    for (const std::string& field : std::span(open_->fields).subspan(1))
      std::ranges::transform(block.total, get<double>(field), block.total.begin(), std::plus());
    add_dipole(open_->pointing, frame, from_total, -file.cmb_in_values, block.total);
    for (const auto& [name, values] : {std::pair("white", block.white), std::pair("sky", block.sky)}) {
      if (!values.empty()) std::ranges::copy(get<float>(name), values.begin());
      add_dipole(open_->pointing, frame, from_reference, -file.cmb_in_values, values);
    }

    const FlagPlace flagged{timeline_.segments[segment].index, 0, file.id_of(row_)};
    flagger_.flag(segment, flagged, block.placement);
    finish(block, file.value_factor, has_pixels ? std::span<const int64_t>() : open_->pointing.undirected(),
           [this](int64_t i) { return place_of(i); });
    if (file.has_sigma) read_sigma(block.placement);
    flagger_.scale_noise(segment, flagged, block.placement.white);
  }

  template <class T>
  std::span<const T> get(const std::string& name) {
    return open_->rows.get<T>(name, row_, ring_);
  }

  std::string place_of(int64_t sample) const {
    return fmt::format("{}, detector {}, ring {}, sample {}", summary_->path, row_, ring_, sample);
  }

  void read_nested(const std::string& name, const Grid& grid, std::span<int32_t> pixels) {
    std::ranges::transform(get<int32_t>(name), pixels.begin(),
                           [](int32_t pixel) { return std::max(pixel, -1); });
    if (const int32_t highest = std::ranges::max(pixels); highest >= grid.pixel_count()) {
      const int64_t i = std::ranges::find(pixels, highest) - pixels.begin();
      throw InputError("{}: /{} is {:.0f}, but {} {} has only {} pixels", place_of(i), name,
                       get<double>(name)[i], grid.level_name(), grid.level, grid.pixel_count());
    }
    if (open_->ring_ordered) ring_to_nested(grid.level, pixels);
  }

  void read_pixels(Placement& placement) {
    const Grid& stored = summary_->grid;
    Array<int32_t>&pixels = placement.pixel, &crossings = placement.crossing_pixel;
    read_nested("pixel", stored, pixels);
    if (timeline_.crossing_grid.level > stored.level) {
      const Grid fine{stored.kind, summary_->crossing_level, stored.frame};
      read_nested("crossing_pixel", fine, crossings);
      for (int64_t i = 0; i < std::ssize(pixels); ++i) {
        if (crossings[i] >= 0 || pixels[i] < 0) continue;
        throw InputError("{}: /crossing_pixel is negative, but the sample is not flagged", place_of(i));
      }
      coarsen(fine, timeline_.crossing_grid, crossings, crossings.data());
    } else if (timeline_.has_finer_crossings()) {
      coarsen(stored, timeline_.crossing_grid, pixels, crossings.data());
    }
    coarsen(stored, timeline_.grid, pixels, pixels.data());

    if (!timeline_.polarised) return;
    if (open_->has_weights) {
      std::ranges::copy(get<float>("q_weight"), placement.q.begin());
      std::ranges::copy(get<float>("u_weight"), placement.u.begin());
      return;
    }
    twice_psi_.assign(get<double>("psi"), 2);
    std::ranges::copy(twice_psi_.cosine, placement.q.begin());
    std::ranges::copy(twice_psi_.sine, placement.u.begin());
  }

  void read_angles(Placement& placement) {
    constexpr double kSinglePrecisionSlack = 1e-6;
    place_samples(open_->pointing, timeline_, placement);
    const std::span theta = get<double>("theta");
    for (int64_t i = 0; i < std::ssize(theta); ++i) {
      if (theta[i] < 0) placement.pixel[i] = -1;
      if (theta[i] > kPi + kSinglePrecisionSlack)
        throw InputError("{}: /theta is {}, but a colatitude in radians is at most pi", place_of(i),
                         theta[i]);
    }
  }

  static bool is_sigma(double value) { return value > 1e-100 && streams::is_measurement(value); }

  /// Most files have one E for a segment, so one for each sample is only made where it has not.
  void read_sigma(Placement& placement) {
    const double factor = summary_->value_factor;
    const std::span stored = get<double>("sigma");
    double lowest = INFINITY, highest = 0;
    for (int64_t i = 0; i < std::ssize(stored); ++i) {
      if (placement.pixel[i] < 0) continue;
      if (!is_sigma(stored[i]))
        throw InputError("{}: /sigma is {}; it must be positive, or the sample flagged", place_of(i),
                         stored[i]);
      lowest = std::min(lowest, stored[i]);
      highest = std::max(highest, stored[i]);
    }
    WhiteLevel& white = placement.white;
    white.sigma = (highest > 0 ? lowest : is_sigma(stored[0]) ? stored[0] : 1) * factor;
    for (int64_t i = 0; i < std::ssize(stored) && lowest < highest; ++i)
      white.of_sample.push_back(placement.pixel[i] < 0 ? white.sigma : stored[i] * factor);
  }

  std::vector<int64_t> file_ends_;  ///< The rings up to the end of each.
  const FileSummary* summary_ = nullptr;
  std::optional<OpenFile> open_;
  int64_t row_ = 0, ring_ = 0;  ///< Within that file.
  Phasors twice_psi_;
};

}  // namespace

std::unique_ptr<FileSource> open_ring_files(const StreamsRequest& request, const StreamsSurvey& survey,
                                            Share share) {
  return std::make_unique<RingSource>(request, survey, share);
}

}  // namespace ringscan
