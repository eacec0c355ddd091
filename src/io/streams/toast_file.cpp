// This reads the files that TOAST 3's SaveHDF5 writes.
#include <algorithm>

#include "io/streams/held_dipole.hpp"
#include "io/streams/json_attributes.hpp"
#include "io/streams/scan_file.hpp"
#include "io/streams/signal.hpp"
#include "io/streams/toast_table.hpp"
#include "io/text/temperature_unit.hpp"
#include "io/text/words.hpp"

namespace ringscan::streams {
namespace {

// These bits of the flags keep a sample out of TOAST's own maps.
constexpr int32_t kSharedMask = 15;
constexpr int32_t kDetectorMask = 7;
/// A step in time of this many samples or more is a gap.
constexpr double kGapSamples = 1.5;
constexpr int64_t kTimeBlock = 65536;

std::vector<JsonRecord> listed_detectors(const Hdf5Reader& file) {
  if (const int64_t format = file.integer("toast_format_version"); format != 1 && format != 2) {
    throw InputError("{}: has toast_format_version {}, but ringscan reads 1 and 2", file.path(), format);
  }
  return json_records(file, "observation_detectors");
}

std::vector<bool> uncut_detectors(const Hdf5Reader& file, const std::vector<JsonRecord>& detectors) {
  const char* name = "observation_detector_flags";
  const JsonRecord flags = file.has_attribute(name) ? json_record(file, name) : JsonRecord();
  std::vector<bool> uncut(detectors.size());
  for (std::size_t d = 0; d < detectors.size(); ++d) {
    uncut[d] = std::fmod(flags.number_or(detectors[d].name, 0), kDetectorMask + 1) == 0;
  }
  return uncut;
}

/// Returns the detdata that have one value for each sample. Integers without a unit are taken for flags or
/// pixels, unless the user asks for them.
std::vector<std::string> toast_fields(const Hdf5Reader& file, const StreamsRequest& request) {
  std::vector<std::string> fields = file.members("detdata");
  std::erase_if(fields, [&](const std::string& name) {
    if (name == "signal" || std::ranges::count(request.signal, name) > 0) return false;
    try {
      const StoredRows rows(file, "detdata/" + name);
      const bool has_unit = !rows.object().text_or("units").empty();
      return rows.shape().size() != 2 || (rows.holds_integers() && !has_unit);
    } catch (const InputError&) {
      return false;  // The field's fault is reported if it is chosen.
    }
  });
  return fields;
}

class ToastFile final : public ScanFile {
 public:
  ToastFile(const std::string& path, const StreamsRequest& request)
      : request_(request),
        file_(path),
        detectors_(listed_detectors(file_)),
        signal_(file_, "detdata/", toast_fields(file_, request), "signal", request),
        focalplane_(file_, "instrument/focalplane", "name", detectors_) {
    signal_.require_shape(detectors_.size(), request.limit);
    signal_.match_units(request, frequencies_ghz());
    boresight_ = dataset_of_shape(file_, "shared/boresight_radec", {length(), 4});
    if (file_.has("shared/hwp_angle")) plate_ = dataset_of_shape(file_, "shared/hwp_angle", {length()});
    if (file_.has("shared/flags")) shared_flags_ = dataset_of_shape(file_, "shared/flags", {length()});
    if (file_.has("detdata/flags")) {
      detector_flags_.emplace(file_, "detdata/flags");
      require_same_shape(detector_flags_->object(), detector_flags_->shape(), signal_.shape());
    }
    mount_detectors();
  }

  bool demodulated() const { return std::ranges::any_of(detectors_, is_demodulated, &JsonRecord::name); }

  FileSummary summary() const override {
    FileSummary summary;
    summary.layout = Layout::toast;
    summary.samples = length();
    summary.grid.frame = request_.frame.value_or(Frame::equatorial);
    summary.path = file_.path();
    signal_.describe(summary);
    summary.has_polarisation = true;
    for (const JsonRecord& detector : detectors_) summary.names.push_back(detector.name);
    for (const bool uncut : uncut_detectors(file_, detectors_))
      summary.detectors.emplace_back().usable = uncut;
    const std::vector<double> bands = frequencies_ghz();
    for (std::size_t d = 0; d < bands.size(); ++d) summary.detectors[d].frequency_ghz = bands[d];
    describe_toast_dipole(file_, signal_.names(), summary);
    describe_times(summary);
    describe_white_noise(summary);
    describe_spectra(summary);
    return summary;
  }

  void read_values(int64_t row, Slab samples, std::span<double> values) override {
    signal_.read(row, samples, values);
  }

  void flag(int64_t row, Slab samples, std::span<int32_t> pixels) override {
    if (shared_flags_ && samples != shared_range_) {
      shared_bits_.resize(samples.size());
      shared_flags_->read<int32_t>({samples.begin}, {samples.size()}, shared_bits_);
      shared_range_ = samples;
    }
    if (detector_flags_) {
      detector_bits_.resize(samples.size());
      detector_flags_->read(row, samples, std::span<int32_t>(detector_bits_));
    }
    for (const auto& [bits, mask] : {std::pair(std::span(shared_bits_), kSharedMask),
                                     std::pair(std::span(detector_bits_), kDetectorMask)}) {
      for (std::size_t i = 0; i < bits.size(); ++i) pixels[i] = (bits[i] & mask) != 0 ? -1 : pixels[i];
    }
  }

  Mount mount(int64_t row) const override { return mounts_[row]; }
  bool shares_attitudes() const override { return true; }

  void read_attitudes(int64_t /*row*/, Slab samples, Attitudes& attitudes) override {
    buffer_.resize(4 * samples.size());
    boresight_->read<double>({samples.begin, 0}, {samples.size(), 4}, buffer_);
    attitudes.assign_quaternions(buffer_);
  }

  std::span<const double> read_plate(Slab samples) override {
    if (!plate_) return {};
    buffer_.resize(samples.size());
    plate_->read<double>({samples.begin}, {samples.size()}, buffer_);
    return buffer_;
  }

  std::optional<Vec3> orbital_velocity_km_s(int64_t sample) override {
    if (!velocity_) {
      if (!file_.has("shared/velocity")) return std::nullopt;
      velocity_ = dataset_of_shape(file_, "shared/velocity", {length(), 3});
    }
    std::array<double, 3> v{};
    velocity_->read<double>({sample, 0}, {1, 3}, v);
    if (is_measurement(v[0] + v[1] + v[2])) return Vec3{v[0], v[1], v[2]};
    throw InputError("{}, sample {}: is no velocity", velocity_->place(), sample);
  }

 private:
  int64_t length() const { return signal_.shape()[1]; }

  std::vector<double> frequencies_ghz() const {
    if (!focalplane_.has("bandcenter")) return std::vector<double>(detectors_.size(), 0);
    std::vector<double> bands = focalplane_.numbers("bandcenter");
    for (double& band : bands) band /= 1e9;
    return bands;
  }

  /// Reads the detectors' mounts. Behind a plate at the angle h, TOAST turns the polarisation by 2 (h -
  /// gamma).
  void mount_detectors() {
    const std::vector<double> none(detectors_.size());
    const auto quaternions = focalplane_.numbers("quat", 4);
    const auto leakage = focalplane_.has("pol_leakage") ? focalplane_.numbers("pol_leakage") : none;
    const auto gamma = plate_ ? focalplane_.numbers("gamma") : none;
    for (std::size_t d = 0; d < detectors_.size(); ++d) {
      Mount& mount = mounts_.emplace_back();
      std::copy_n(&quaternions[4 * d], 4, mount.rotation.begin());
      mount.response = (1 - leakage[d]) / (1 + leakage[d]) * std::polar(1.0, -4 * gamma[d]);
    }
  }

  /// Calls `visit(sample, seconds since the sample before)` for each sample from 1 to `end` - 1.
  template <class Visit>
  void for_each_step(const Hdf5Dataset& times, int64_t end, Visit visit) const {
    Array<double> block;
    for (int64_t begin = 0; begin + 1 < end; begin += kTimeBlock) {
      block.resize(std::min(kTimeBlock + 1, end - begin));
      times.read<double>({begin}, {std::ssize(block)}, block);
      for (int64_t i = 1; i < std::ssize(block); ++i) {
        const double step = block[i] - block[i - 1];
        if (!(step > 0 && is_measurement(step))) {
          throw InputError("{}, sample {}: the time {} does not follow {}", times.place(), begin + i,
                           block[i], block[i - 1]);
        }
        visit(begin + i, step);
      }
    }
  }

  void describe_times(FileSummary& summary) const {
    const Hdf5Dataset times = dataset_of_shape(file_, "shared/times", {length()});
    if (length() < 2) throw InputError("{}: one sample gives no sampling rate", times.place());
    times.read({0}, {1}, std::span(&summary.start_s, 1));
    std::vector<double> steps;
    for_each_step(times, std::min(length(), kTimeBlock),
                  [&](int64_t, double step) { steps.push_back(step); });
    const auto median = steps.begin() + (std::ssize(steps) - 1) / 2;
    std::ranges::nth_element(steps, median);

    double seconds = 0, gaps_s = 0;
    summary.stretches = {{0, length()}};
    for_each_step(times, length(), [&, gap = kGapSamples * *median](int64_t sample, double step) {
      if (step < gap) {
        seconds += step;
      } else {
        summary.stretches.back().end = sample;
        summary.stretches.push_back({sample, length()});
        summary.resumptions_s.push_back(summary.start_s + seconds + (gaps_s += step));
      }
    });
    summary.sample_time_s = seconds / static_cast<double>(length() - std::ssize(summary.stretches));
  }

  std::vector<JsonRecord> usable_detectors(const FileSummary& summary) const {
    std::vector<JsonRecord> usable;
    for (std::size_t d = 0; d < detectors_.size(); ++d) {
      if (summary.detectors[d].usable) usable.push_back(detectors_[d]);
    }
    return usable;
  }

  /// Returns each usable detector's white noise from the noise model's weights, which TOAST's own map-maker
  /// uses, or else from the focal plane's NETs.
  std::vector<double> sigmas(const FileSummary& summary) const {
    const std::string weights_name = "metadata/noise_model/detector_weights";
    if (file_.has(weights_name)) {
      const ToastTable table(file_, weights_name, "f0", usable_detectors(summary));
      const std::string text = table.dataset().text_or("unit");
      const bool inverse_square = text.starts_with("1 / ") && text.ends_with('2');
      const auto unit = parse_temperature_unit(inverse_square ? text.substr(4, text.size() - 5) : "");
      std::vector<double> sigmas = table.numbers("f1");
      for (double& each : sigmas) each = (unit ? unit->kelvin : summary.unit.kelvin) / std::sqrt(each);
      return sigmas;
    }
    if (!focalplane_.has("psd_net")) return {};
    const std::vector<JsonRecord> usable = usable_detectors(summary);
    auto sigmas = ToastTable(file_, "instrument/focalplane", "name", usable).numbers("psd_net");
    for (std::size_t d = 0; d < usable.size(); ++d) {
      // Demodulated Q and U keep their detector's NET in the table, but have twice its variance.
      sigmas[d] *= std::sqrt((usable[d].name.starts_with("demod4") ? 2 : 1) / summary.sample_time_s);
    }
    return sigmas;
  }

  void describe_white_noise(FileSummary& summary) const {
    const std::vector<double> levels = sigmas(summary);
    // TOAST leaves out a detector with a NET or a weight of zero. If all are so, the data have no noise.
    const auto is_void = [](double sigma) { return sigma == 0 || std::isinf(sigma); };
    summary.has_sigma = !std::ranges::all_of(levels, is_void);
    if (!summary.has_sigma) return;
    auto level = levels.begin();
    for (std::size_t d = 0; d < detectors_.size(); ++d) {
      DetectorFacts& facts = summary.detectors[d];
      if (!facts.usable) continue;
      facts.sigma_k = *level++;
      facts.usable = !is_void(facts.sigma_k);
      if (facts.sigma_k >= 0) continue;
      throw InputError("{}: the detector {} has a noise level of {}", file_.path(), shown(detectors_[d].name),
                       facts.sigma_k);
    }
  }

  void describe_spectra(FileSummary& summary) const {
    const std::string analytic = "metadata/noise_model/analytic";
    const bool modelled = file_.has(analytic);
    if (!modelled && !focalplane_.has("psd_fknee")) return;
    const ToastTable table(file_, modelled ? analytic : "instrument/focalplane", modelled ? "f0" : "name",
                           usable_detectors(summary));
    const auto knee = table.numbers(modelled ? "f3" : "psd_fknee");
    const auto slope = table.numbers(modelled ? "f4" : "psd_alpha");
    const auto fmin = table.numbers(modelled ? "f2" : "psd_fmin");
    std::size_t k = 0;
    for (DetectorFacts& facts : summary.detectors) {
      if (!facts.usable) continue;
      facts.noise = checked_spectrum({knee[k], slope[k], fmin[k]}, table.dataset().place());
      ++k;
    }
  }

  const StreamsRequest& request_;
  Hdf5Reader file_;
  std::vector<JsonRecord> detectors_;
  FieldSum signal_;
  ToastTable focalplane_;
  std::optional<Hdf5Dataset> boresight_, plate_, velocity_, shared_flags_;
  std::optional<StoredRows> detector_flags_;
  std::vector<Mount> mounts_;
  Array<double> buffer_;
  Array<int32_t> shared_bits_, detector_bits_;
  Slab shared_range_;
};

}  // namespace

std::unique_ptr<ScanFile> open_toast_file(const std::string& path, const StreamsRequest& request) {
  auto file = std::make_unique<ToastFile>(path, request);
  if (file->demodulated()) return mix_demodulated(std::move(file), request);
  return file;
}

bool has_uncut_detector(const Hdf5Reader& toast_file) {
  return std::ranges::count(uncut_detectors(toast_file, listed_detectors(toast_file)), true) > 0;
}

}  // namespace ringscan::streams
