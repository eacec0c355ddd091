// The files of TOAST 3's SaveHDF5.
#include <algorithm>

#include "io/streams/json_attributes.hpp"
#include "io/streams/scan_file.hpp"
#include "io/text/temperature_unit.hpp"
#include "io/text/words.hpp"

namespace ringscan::streams {
namespace {

constexpr int64_t kToastFormat = 2;
// The bits that keep a sample out of TOAST's own maps.
constexpr int32_t kSharedMask = 15;
constexpr int32_t kDetectorMask = 7;
/// A step in time of this many samples or more is a gap.
constexpr double kGapSamples = 1.5;
constexpr int64_t kTimeBlock = 65536;

/// What a unit that astropy wrote is in radians, hertz or K s^1/2.
std::optional<double> factor_of(std::string unit) {
  const std::map<std::string, double> plain{
      {"", 1},       {"rad", 1},    {"deg", kDegree}, {"arcmin", kArcminute}, {"Hz", 1},   {"1 / s", 1},
      {"uHz", 1e-6}, {"mHz", 1e-3}, {"kHz", 1e3},     {"MHz", 1e6},           {"GHz", 1e9}};
  if (plain.contains(unit)) return plain.at(unit);
  for (const std::string_view root : {"s(1/2)", "/ Hz(1/2)"}) {
    const std::size_t at = unit.find(root);
    if (at == std::string::npos) continue;
    if (const auto temperature = parse_temperature_unit(unit.erase(at, root.size())))
      return temperature->kelvin;
  }
  return std::nullopt;
}

/// The rows of a table that belong to the observation's detectors, in their order.
class ToastTable {
 public:
  ToastTable(const Hdf5Reader& file, const std::string& name, const std::string& name_column,
             const std::vector<JsonRecord>& detectors)
      : table_(file.dataset(name)) {
    std::map<std::string, std::size_t> positions;
    for (const std::string& each : table_.text_column(name_column)) positions.emplace(each, row_count_++);
    for (const JsonRecord& detector : detectors) {
      if (!positions.contains(detector.name)) {
        throw InputError("{}: has no row for the detector {}", table_.place(), shown(detector.name));
      }
      rows_.push_back(positions.at(detector.name));
    }
    const std::string description = name + ".__table_column_meta__";
    if (file.has(description)) description_ = file.dataset(description).read_texts();
  }

  const Hdf5Dataset& dataset() const { return table_; }
  bool has(const std::string& column) const { return table_.has_column(column); }

  /// `width` numbers for each detector, in radians, hertz or K s^1/2.
  std::vector<double> numbers(const std::string& column, std::size_t width = 1) const {
    const std::vector<double> all = table_.number_column(column);
    const std::string unit = unit_text(column);
    const std::optional<double> factor = factor_of(unit);
    if (!factor || all.size() != row_count_ * width) {
      throw InputError("{}: the column '{}' has the wrong width, or its unit {} is not known", table_.place(),
                       column, shown(unit));
    }
    std::vector<double> chosen;
    for (const std::size_t row : rows_) {
      for (std::size_t k = 0; k < width; ++k) chosen.push_back(*factor * all[row * width + k]);
    }
    return chosen;
  }

 private:
  /// astropy describes a column in a line such as "- {name: gamma, unit: rad, datatype: float64}".
  std::string unit_text(const std::string& column) const {
    const std::string opening = "- {name: " + column + ", unit: ";
    for (const std::string& line : description_) {
      if (!line.starts_with(opening)) continue;
      std::string unit =
          line.substr(opening.size(), line.find_first_of(",}", opening.size()) - opening.size());
      std::erase(unit, '\'');
      return unit;
    }
    return "";
  }

  Hdf5Dataset table_;
  std::size_t row_count_ = 0;
  std::vector<std::size_t> rows_;
  std::vector<std::string> description_;
};

Hdf5Dataset uncompressed(const Hdf5Reader& file, const std::string& name) {
  if (const int64_t format = file.integer("toast_format_version"); format != kToastFormat) {
    throw InputError("{}: has toast_format_version {}, but ringscan reads {}, which TOAST 3.0 saves",
                     file.path(), format, kToastFormat);
  }
  if (file.has_group(name)) {
    throw InputError(
        "{}, /{}: is FLAC-compressed; load it in TOAST and save it with SaveHDF5(detdata=['signal', "
        "'flags'])",
        file.path(), name);
  }
  return file.dataset(name);
}

class ToastFile final : public ScanFile {
 public:
  ToastFile(const std::string& path, const Settings& settings, const SizeLimit& limit)
      : settings_(settings),
        file_(path),
        signal_(uncompressed(file_, "detdata/signal")),
        detectors_(json_records(file_, "observation_detectors")),
        focalplane_(file_, "instrument/focalplane", "name", detectors_) {
    require_scan_shape(signal_, detectors_.size(), limit);
    boresight_ = shaped(file_, "shared/boresight_radec", {length(), 4});
    if (file_.has("shared/hwp_angle")) plate_ = shaped(file_, "shared/hwp_angle", {length()});
    if (file_.has("shared/flags")) shared_flags_ = shaped(file_, "shared/flags", {length()});
    if (file_.has("detdata/flags")) {
      uncompressed(file_, "detdata/flags");
      detector_flags_ = shaped(file_, "detdata/flags", signal_.shape());
    }
    mount_detectors();
  }

  FileSummary summary() const override {
    FileSummary summary;
    summary.layout = Layout::toast;
    summary.samples = length();
    summary.grid.frame = settings_.input.frame.value_or(Frame::equatorial);
    summary.unit = unit_of(signal_, settings_);
    summary.has_polarisation = true;
    const char* flags_name = "observation_detector_flags";
    const JsonRecord flags = file_.has_attribute(flags_name) ? json_record(file_, flags_name) : JsonRecord();
    for (const JsonRecord& detector : detectors_) {
      summary.names.push_back(detector.name);
      summary.detectors.emplace_back().usable =
          std::fmod(flags.number_or(detector.name, 0), kDetectorMask + 1) == 0;
    }
    if (focalplane_.has("bandcenter")) {
      const auto [lowest, highest] = std::ranges::minmax(focalplane_.numbers("bandcenter"));
      if (lowest == highest) summary.frequency_ghz = lowest / 1e9;
    }
    describe_times(summary);
    describe_levels(summary);
    describe_spectra(summary);
    return summary;
  }

  const Hdf5Dataset& values() const override { return signal_; }

  void flag(int64_t row, Slab samples, std::span<int32_t> pixels) override {
    if (shared_flags_ && samples != shared_range_) {
      shared_bits_.resize(samples.size());
      shared_flags_->read<int32_t>({samples.begin}, {samples.size()}, shared_bits_);
      shared_range_ = samples;
    }
    if (detector_flags_) {
      detector_bits_.resize(samples.size());
      detector_flags_->read<int32_t>({row, samples.begin}, {1, samples.size()}, detector_bits_);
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
      velocity_ = shaped(file_, "shared/velocity", {length(), 3});
    }
    std::array<double, 3> v{};
    velocity_->read<double>({sample, 0}, {1, 3}, v);
    if (is_measurement(v[0] + v[1] + v[2])) return Vec3{v[0], v[1], v[2]};
    throw InputError("{}, sample {}: is no velocity", velocity_->place(), sample);
  }

 private:
  int64_t length() const { return signal_.shape()[1]; }

  /// Behind a plate at angle h, TOAST turns the polarisation by 2 (h - gamma).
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

  /// Calls `visit(sample, seconds since the sample before)`.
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
    const Hdf5Dataset times = shaped(file_, "shared/times", {length()});
    if (length() < 2) throw InputError("{}: one sample gives no sampling rate", times.place());
    times.read({0}, {1}, std::span(&summary.start_s, 1));
    std::vector<double> steps;
    for_each_step(times, std::min(length(), kTimeBlock),
                  [&](int64_t, double step) { steps.push_back(step); });
    const auto median = steps.begin() + (std::ssize(steps) - 1) / 2;
    std::ranges::nth_element(steps, median);

    double seconds = 0;
    summary.stretches = {{0, length()}};
    for_each_step(times, length(), [&, gap = kGapSamples * *median](int64_t sample, double step) {
      if (step < gap) {
        seconds += step;
      } else {
        summary.stretches.back().end = sample;
        summary.stretches.push_back({sample, length()});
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

  /// The noise model's weights, which TOAST's own map-maker uses, else the focal plane's NETs.
  std::vector<double> sigmas(const FileSummary& summary) const {
    const std::string weights_name = "metadata/noise_model/detector_weights";
    if (file_.has(weights_name)) {
      const ToastTable table(file_, weights_name, "f0", usable_detectors(summary));
      const std::string text = table.dataset().text("unit");
      const bool inverse_square = text.starts_with("1 / ") && text.ends_with('2');
      const auto unit = parse_temperature_unit(inverse_square ? text.substr(4, text.size() - 5) : "");
      std::vector<double> sigmas = table.numbers("f1");
      for (double& each : sigmas) each = (unit ? unit->kelvin : summary.unit.kelvin) / std::sqrt(each);
      return sigmas;
    }
    if (!focalplane_.has("psd_net")) return {};
    auto sigmas =
        ToastTable(file_, "instrument/focalplane", "name", usable_detectors(summary)).numbers("psd_net");
    for (double& each : sigmas) each /= std::sqrt(summary.sample_time_s);
    return sigmas;
  }

  void describe_levels(FileSummary& summary) const {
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

  const Settings& settings_;
  Hdf5Reader file_;
  Hdf5Dataset signal_;
  std::vector<JsonRecord> detectors_;
  ToastTable focalplane_;
  std::optional<Hdf5Dataset> boresight_, plate_, velocity_, shared_flags_, detector_flags_;
  std::vector<Mount> mounts_;
  Array<double> buffer_;
  Array<int32_t> shared_bits_, detector_bits_;
  Slab shared_range_;
};

}  // namespace

std::unique_ptr<ScanFile> open_toast_file(const std::string& path, const Settings& settings,
                                          const SizeLimit& limit) {
  return std::make_unique<ToastFile>(path, settings, limit);
}

}  // namespace ringscan::streams
