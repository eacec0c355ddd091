#include "io/streams/repeated_times.hpp"

#include <map>

#include "base/log.hpp"
#include "io/streams/scan_file.hpp"

namespace ringscan::streams {
namespace {

/// A detector's samples in one file, starting at the first whose time another file has too.
struct SharedRun {
  const FileSummary* file = nullptr;
  int64_t row = 0;
  int64_t first = 0;
};

struct TimeOverlap {
  std::array<SharedRun, 2> runs;
  int64_t length = 0;
};

/// Returns the longest run of samples that both files have at the same times, for the first detector that
/// both map.
TimeOverlap overlap_in_time(const FileSummary& one, const FileSummary& other) {
  const double step_s = one.sample_time_s;
  if (std::abs(other.sample_time_s / step_s - 1) > 1e-4) return {};
  std::map<std::string_view, int64_t> rows;
  for (const int64_t row : usable_rows(other)) rows.emplace(other.names[row], row);
  const std::vector<int64_t> own = usable_rows(one);
  const auto row = std::ranges::find_if(own, [&](int64_t each) { return rows.contains(one.names[each]); });
  if (row == own.end()) return {};
  TimeOverlap longest;
  for (const Slab a : one.stretches) {
    for (const Slab b : other.stretches) {
      const double steps = (other.time_of(b.begin) - one.time_of(a.begin)) / step_s;
      if (!(std::abs(steps) < static_cast<double>(a.size() + b.size()))) continue;
      const int64_t shift = a.begin + std::llround(steps) - b.begin;
      const Slab shared = overlap(a, {b.begin + shift, b.end + shift});
      if (shared.size() <= longest.length) continue;
      longest = {{{{&one, *row, shared.begin}, {&other, rows.at(one.names[*row]), shared.begin - shift}}},
                 shared.size()};
    }
  }
  return longest;
}

enum class Likeness { nothing_shared, same_data, other_data };

/// Compares the differences between successive samples that neither file flags, because a copy may have
/// another zero level. It may also have another unit, and may have been rounded by compression.
Likeness compare_data(const TimeOverlap& shared, const StreamsRequest& request) {
  constexpr int64_t kBlock = 4096, kEnough = 1000, kFewest = 4;
  constexpr double kRoundingShare = 3e-3;
  std::array<std::unique_ptr<ScanFile>, 2> files;
  for (std::size_t k = 0; k < 2; ++k)
    files[k] = open_scan_file(shared.runs[k].file->layout, shared.runs[k].file->path, request);
  double squares = 0, squared_differences = 0;
  int64_t count = 0;
  for (int64_t done = 0; done < shared.length && count < kEnough; done += kBlock) {
    const int64_t length = std::min(kBlock, shared.length - done);
    std::vector<int32_t> flags(length, 0);
    std::array<std::vector<double>, 2> values;
    for (std::size_t k = 0; k < 2; ++k) {
      const auto& [file, row, first] = shared.runs[k];
      const Slab samples{first + done, first + done + length};
      values[k].resize(length);
      files[k]->read_values(row, samples, values[k]);
      files[k]->flag(row, samples, flags);
      for (double& value : values[k]) value *= file->value_factor(row);
    }
    for (int64_t i = 0, before = -1; i < length; ++i) {
      if (flags[i] < 0 || !is_measurement(values[0][i] + values[1][i])) continue;
      const int64_t last = std::exchange(before, i);
      if (last < 0) continue;
      const double step = values[0][i] - values[0][last];
      squares += step * step;
      squared_differences += std::pow(values[1][i] - values[1][last] - step, 2);
      ++count;
    }
  }
  if (count < kFewest) return Likeness::nothing_shared;
  return squared_differences <= kRoundingShare * kRoundingShare * squares ? Likeness::same_data
                                                                          : Likeness::other_data;
}

}  // namespace

void refuse_repeated_times(const Comm& comm, const std::vector<FileSummary>& files,
                           const StreamsRequest& request) {
  const int64_t count = std::ssize(files);
  int64_t first_clashing_pair = count * count;
  comm.together([&] {
    for (int64_t i = comm.rank(); i < count; i += comm.size()) {
      const FileSummary& one = files[i];
      for (int64_t j = i + 1; j < count && files[j].start_s <= one.time_of(one.samples - 1); ++j) {
        const TimeOverlap shared = overlap_in_time(one, files[j]);
        const Likeness likeness =
            shared.length > 0 ? compare_data(shared, request) : Likeness::nothing_shared;
        if (likeness == Likeness::other_data)
          first_clashing_pair = std::min(first_clashing_pair, i * count + j);
        if (likeness != Likeness::same_data) continue;
        throw InputError(
            "{} and {} hold the same data of the detector {} for {} samples, which would count twice; leave "
            "one of them out of input.streams",
            one.path, files[j].path, one.names[shared.runs[0].row], shared.length);
      }
    }
  });
  first_clashing_pair = comm.min(first_clashing_pair);
  if (first_clashing_pair == count * count) return;
  log_warning(fmt::format(
      "{} and {} hold different data of a detector at the same times, and are mapped as two observations",
      files[first_clashing_pair / count].path, files[first_clashing_pair % count].path));
}

}  // namespace ringscan::streams
