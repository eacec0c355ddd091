// This reads the streams of TOAST's Demodulate. For each detector they are I, and Q and U times its
// efficiency.
//
// The map-maker takes every sample to hold I, so it is given mixes of the streams. For n streams d_c with the
// noise sigma_c, mix j is the sum of h_jc d_c sigma_0 / sigma_c, with h_j = (1, a cos t, a sin t), t = 2 pi j
// / n and a^2 = n - 1. The rows of h are orthogonal, so the mixes have independent noise and give the same
// fit as the streams would.
#include <algorithm>
#include <map>

#include "io/streams/scan_file.hpp"
#include "io/text/words.hpp"

namespace ringscan::streams {
namespace {

constexpr std::array<std::string_view, 5> kDemodPrefixes{"demod0_", "demod4r_", "demod4i_", "demod2r_",
                                                         "demod2i_"};
constexpr int64_t kNoRow = -1;

/// Returns the index of the name's prefix in `kDemodPrefixes`, or the size of that list if the name has none.
std::size_t demod_kind(const std::string& name) {
  return std::ranges::find_if(kDemodPrefixes, [&](auto prefix) { return name.starts_with(prefix); }) -
         kDemodPrefixes.begin();
}

/// The rows of the file that hold one detector's I, Q and U. A stream that is missing or unusable has
/// `kNoRow`.
using StokesRows = std::array<int64_t, 3>;

struct StokesMix {
  StokesRows rows;
  std::array<double, 3> shares{};
  Mount mount;
};

class DemodulatedFile final : public ScanFile {
 public:
  DemodulatedFile(std::unique_ptr<ScanFile> file, const StreamsRequest& request)
      : file_(std::move(file)), stored_(file_->summary()), summary_(stored_) {
    summary_.names.clear();
    summary_.detectors.clear();
    const auto detectors = group_by_detector(request.polarised);
    bool left_out = false;
    for (const auto& [name, rows] : detectors) {
      if (rows[0] != kNoRow || summary_.lacks_intensity) {
        add_mixes(name, rows);
      } else {
        left_out = true;
      }
    }
    if (left_out) warn("a detector's demod4 streams are left out where its demod0 stream is cut");
    if (request.polarised) warn_of_polarisation();
  }

  FileSummary summary() const override { return summary_; }

  void read_values(int64_t row, Slab samples, std::span<double> values) override {
    const StokesMix& mix = load(row, samples);
    std::ranges::fill(values, 0);
    for (std::size_t c = 0; c < 3; ++c) {
      for (std::size_t i = 0; i < values_[c].size(); ++i) values[i] += mix.shares[c] * values_[c][i];
    }
  }

  void flag(int64_t row, Slab samples, std::span<int32_t> pixels) override {
    load(row, samples);
    for (std::size_t i = 0; i < pixels.size(); ++i) pixels[i] = flags_[i] < 0 ? -1 : pixels[i];
  }

  Mount mount(int64_t row) const override { return mixes_[row].mount; }
  bool shares_attitudes() const override { return true; }
  void read_attitudes(int64_t /*row*/, Slab samples, Attitudes& attitudes) override {
    file_->read_attitudes(0, samples, attitudes);
  }
  std::span<const double> read_plate(Slab /*samples*/) override { return {}; }
  std::optional<Vec3> orbital_velocity_km_s(int64_t sample) override {
    return file_->orbital_velocity_km_s(sample);
  }

 private:
  void warn(std::string text) { summary_.warnings.push_back(std::move(text)); }

  void warn_of_polarisation() {
    warn(
        fmt::format("demodulated Q and U are taken to be COSMO and {}, as the pointing is; the file does not "
                    "say with which Stokes weights they were made",
                    name_of(summary_.grid.frame)));
    if (summary_.lacks_intensity) warn("has no demod0 streams, so the map's I is no measurement");
    summary_.mixes_stokes = !summary_.lacks_intensity;
  }

  /// Returns each detector's name and the rows that this map needs, in the file's order.
  std::vector<std::pair<std::string, StokesRows>> group_by_detector(bool polarised) {
    std::vector<std::pair<std::string, StokesRows>> detectors;
    std::map<std::string, std::size_t> places;
    std::array<bool, kDemodPrefixes.size()> present{};
    for (int64_t row = 0; row < std::ssize(stored_.names); ++row) {
      const std::size_t kind = demod_kind(stored_.names[row]);
      if (kind == kDemodPrefixes.size()) {
        throw InputError("{}: holds demodulated streams, but {} is not one", stored_.path,
                         shown(stored_.names[row]));
      }
      present[kind] = true;
      if (kind > (polarised ? 2 : 0) || !stored_.detectors[row].usable) continue;
      const std::string name = stored_.names[row].substr(kDemodPrefixes[kind].size());
      const auto [place, is_new] = places.emplace(name, detectors.size());
      if (is_new) detectors.push_back({name, {kNoRow, kNoRow, kNoRow}});
      detectors[place->second].second[kind] = row;
    }
    if (polarised ? !present[1] && !present[2] : !present[0]) {
      throw InputError("{}: is demodulated, and has no {} streams, which map.stokes = {} needs", stored_.path,
                       polarised ? "demod4r or demod4i" : "demod0", polarised ? "IQU" : "I");
    }
    if (present[3] || present[4]) warn("the demod2r and demod2i streams hold no sky, and are left out");
    summary_.lacks_intensity = !present[0];
    if (summary_.lacks_intensity) summary_.has_orbital_dipole = false;
    return detectors;
  }

  /// Adds one detector's mixes to the summary. If the file has no I, a stream of zeros stands in for it.
  void add_mixes(const std::string& name, const StokesRows& rows) {
    const auto sigma = [&](int64_t row) { return stored_.has_sigma ? stored_.detectors[row].sigma_k : 1; };
    const int64_t first = *std::ranges::find_if(rows, [](int64_t row) { return row != kNoRow; });
    const int count = 1 + (rows[1] != kNoRow ? 1 : 0) + (rows[2] != kNoRow ? 1 : 0);
    DetectorFacts facts = stored_.detectors[first];
    facts.id = static_cast<std::uint32_t>(first);
    facts.sigma_k *= std::sqrt(count);
    if (rows[0] == kNoRow) facts.noise = NoiseSpectrum{};
    for (int j = 0; j < count; ++j) {
      StokesMix mix{rows, {1, 0, 0}, file_->mount(first)};
      std::complex<double> turn = std::polar(std::sqrt(count - 1), 2 * kPi * j / count);
      for (std::size_t c = 1; c < 3; ++c) {
        if (rows[c] == kNoRow) continue;
        mix.shares[c] = turn.real() * sigma(first) / sigma(rows[c]);
        turn = turn.imag();
      }
      mix.mount.response = std::abs(mix.mount.response) * std::complex(mix.shares[1], mix.shares[2]);
      mix.mount.follows_meridian = true;
      mixes_.push_back(mix);
      summary_.detectors.push_back(facts);
      summary_.names.push_back(name);
    }
  }

  /// Reads a detector's streams once for all its mixes. A flag on one stream holds for all.
  const StokesMix& load(int64_t row, Slab samples) {
    const StokesMix& mix = mixes_[row];
    if (mix.rows == loaded_rows_ && samples == loaded_samples_) return mix;
    flags_.assign(samples.size(), 0);
    for (std::size_t c = 0; c < 3; ++c) {
      values_[c].resize(mix.rows[c] == kNoRow ? 0 : samples.size());
      if (mix.rows[c] == kNoRow) continue;
      file_->read_values(mix.rows[c], samples, values_[c]);
      file_->flag(mix.rows[c], samples, flags_);
    }
    loaded_rows_ = mix.rows;
    loaded_samples_ = samples;
    return mix;
  }

  std::unique_ptr<ScanFile> file_;
  FileSummary stored_, summary_;
  std::vector<StokesMix> mixes_;
  StokesRows loaded_rows_{};
  Slab loaded_samples_;
  std::array<std::vector<double>, 3> values_;
  std::vector<int32_t> flags_;
};

}  // namespace

bool is_demodulated(const std::string& detector_name) {
  return demod_kind(detector_name) < kDemodPrefixes.size();
}

std::unique_ptr<ScanFile> mix_demodulated(std::unique_ptr<ScanFile> file, const StreamsRequest& request) {
  return std::make_unique<DemodulatedFile>(std::move(file), request);
}

}  // namespace ringscan::streams
