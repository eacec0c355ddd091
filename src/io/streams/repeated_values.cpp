#include "io/streams/repeated_values.hpp"

#include <bit>
#include <set>

#include "io/streams/ring_file.hpp"

namespace ringscan::streams {
namespace {

// A copy may differ by this share, because it may be in another unit or in single precision.
constexpr double kCopyRounding = 3e-7;
constexpr int64_t kMostCompared = 1 << 16;

uint32_t key_of(double kelvin) {
  return std::bit_cast<uint32_t>(static_cast<float>(kelvin)) >> 7;
}

bool is_copy(double a, double b) {
  return std::abs(a - b) <= kCopyRounding * std::abs(a);
}

/// A run of samples of a file's first usable detector. The values are in kelvin, and are NaN where they are
/// flagged.
class StoredRun {
 public:
  StoredRun(const FileSummary& file, Slab samples, const StreamsRequest& request)
      : rows_(file, samples.end), part_{usable_rows(file).front(), samples}, values_(samples.size(), 0) {
    for (const std::string& field : ring_fields(rows_.file(), request)) {
      const std::span stored = column(field);
      for (std::size_t i = 0; i < values_.size(); ++i) values_[i] += file.unit.kelvin * stored[i];
    }
    const std::span flags = column("flags"), places = column(file.grid.level > 0 ? "pixel" : "theta");
    for (std::size_t i = 0; i < values_.size(); ++i) {
      if (places[i] < 0 || (!flags.empty() && flags[i] != 0) || !is_measurement(values_[i])) values_[i] = NAN;
    }
  }

  std::span<const double> values() const { return values_; }
  /// Returns these samples of a dataset, or none if the file lacks it.
  std::span<const double> column(const std::string& name) {
    return rows_.file().has(name) ? rows_.get<double>(name, part_) : std::span<const double>();
  }

 private:
  RingRows rows_;
  RowPart part_;
  std::vector<double> values_;
};

/// Says whether `file`, from its sample `first` on, holds the samples with which `opener` begins, as far as
/// both go.
bool repeats(const FileSummary& file, int64_t first, const FileSummary& opener,
             const StreamsRequest& request) {
  const int64_t start = opener.opening.sample;
  const int64_t length =
      std::min({kMostCompared, file.samples_per_detector() - first, opener.samples_per_detector() - start});
  if (length < Opening::kLength || (file.rings > 0 && (first - start) % file.samples != 0)) return false;
  StoredRun one(file, {first, first + length}, request), other(opener, {start, start + length}, request);
  std::vector<int64_t> shared;
  for (int64_t i = 0; i < length; ++i) {
    if (!std::isnan(one.values()[i] + other.values()[i])) shared.push_back(i);
  }
  const auto agree = [&](std::span<const double> a, std::span<const double> b) {
    return a.empty() || b.empty() ||
           std::ranges::all_of(shared, [&](int64_t i) { return is_copy(a[i], b[i]); });
  };
  if (std::ssize(shared) < Opening::kLength || !agree(one.values(), other.values())) return false;
  // Without noise, neighbouring rings can see the same few pixels, so a shifted match of few distinct values
  // proves nothing.
  std::set<double> distinct;
  for (const int64_t i : std::span(shared).first(Opening::kLength)) distinct.insert(one.values()[i]);
  if (first != start && distinct.size() <= Opening::kLength / 2) return false;
  // Without noise, detectors that differ only in their polarisers can have equal values, so the angles must
  // match too.
  return std::ranges::all_of(std::array{"psi", "q_weight", "u_weight"},
                             [&](const char* name) { return agree(one.column(name), other.column(name)); });
}

}  // namespace

Opening read_opening(const FileSummary& file, const StreamsRequest& request) {
  const int64_t all = file.samples_per_detector();
  for (int64_t first = 0, length = 1024; first + Opening::kLength <= all;
       first += length, length = kMostCompared) {
    const StoredRun run(file, {first, std::min(all, first + length + Opening::kLength)}, request);
    const std::span values = run.values();
    for (int64_t i = 0; i + Opening::kLength <= std::ssize(values); ++i) {
      const std::span window = values.subspan(i, Opening::kLength);
      if (window.front() == 0 || window.front() == window.back()) continue;
      // The window must start with an unflagged value, and at least half of its values must be unflagged.
      const auto flagged = std::ranges::count_if(window, [](double value) { return std::isnan(value); });
      if (std::isnan(window.front()) || flagged > Opening::kLength / 2) continue;
      Opening opening{first + i};
      std::ranges::copy(window, opening.kelvin.begin());
      return opening;
    }
    // Streams of zeros serve to count hits, and are not worth reading to their end.
    if (first > 0 && std::ranges::all_of(values, [&](double value) { return value == values.front(); }))
      break;
  }
  return {};
}

RepeatedDataCheck::RepeatedDataCheck(const std::vector<FileSummary>& files, const StreamsRequest& request)
    : request_(request), row_(usable_rows(files.front()).front()) {
  for (const FileSummary& file : files) {
    if (file.opening.sample < 0) continue;
    const double first = file.opening.kelvin.front();
    for (const uint32_t key :
         std::set{key_of(first * (1 - kCopyRounding)), key_of(first * (1 + kCopyRounding))}) {
      files_by_key_.emplace(key, &file);
      has_key_.set(key % kBits);
    }
  }
}

void RepeatedDataCheck::check(const FileSummary& file, RowPart part, std::span<const double> values) const {
  if (files_by_key_.empty() || part.row != row_) return;
  const double kelvin = file.unit.kelvin;
  for (int64_t i = 0; i < std::ssize(values); ++i) {
    const uint32_t key = key_of(kelvin * values[i]);
    if (!has_key_[key % kBits]) continue;
    for (auto [entry, end] = files_by_key_.equal_range(key); entry != end; ++entry) {
      const FileSummary& opener = *entry->second;
      // The rest of the opening may lie in the next part, and flagged samples may hold anything.
      const int64_t at_hand = std::min(Opening::kLength, std::ssize(values) - i);
      int64_t differing = 0;
      for (int64_t k = 0; k < at_hand; ++k)
        differing += is_copy(opener.opening.kelvin[k], kelvin * values[i + k]) ? 0 : 1;
      if (&opener == &file || differing > Opening::kLength / 2 ||
          !repeats(file, part.samples.begin + i, opener, request_))
        continue;
      throw InputError(
          "{} holds the same data as {} has from its sample {} on, which would count twice; leave one of "
          "them out of input.streams",
          opener.path, file.path, std::max<int64_t>(0, part.samples.begin + i - opener.opening.sample));
    }
  }
}

}  // namespace ringscan::streams
