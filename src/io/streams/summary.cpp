#include "io/streams/summary.hpp"

#include "io/streams/ring_file.hpp"
#include "io/streams/scan_file.hpp"
#include "io/text/temperature_unit.hpp"
#include "io/text/words.hpp"

namespace ringscan::streams {
namespace {

constexpr double kLeastBytesPerSample = sizeof(std::int32_t) + sizeof(double);

FileSummary summarise_scan(ScanFile& file) {
  FileSummary summary = file.summary();
  summary.has_velocity = file.orbital_velocity_km_s(0).has_value();
  return summary;
}

FileSummary summarise(const std::string& path, const Settings& settings, const SizeLimit& limit) {
  const Hdf5Reader file(path);
  require_known_format(file);
  if (file.has_attribute("toast_format_version")) {
    return summarise_scan(*open_scan_file(Layout::toast, path, settings, limit));
  }
  if (file.has("tod") || file.has_attribute("det_idx")) {
    return summarise_scan(*open_scan_file(Layout::litebird, path, settings, limit));
  }
  return summarise_ring_file(file, settings, limit);
}

std::optional<Unit> parse_unit(std::string_view text) {
  const std::optional<TemperatureUnit> unit = parse_temperature_unit(text);
  if (!unit) return std::nullopt;
  return Unit{unit->kelvin, unit->scale.value_or(TemperatureScale::cmb)};
}

/// Gives every rank one list-valued member of all the summaries, from the ranks that made them.
template <class Container, class Member>
std::vector<Container> share(const Comm& comm, const std::vector<FileSummary>& mine, Member member) {
  using Item = typename Container::value_type;
  std::vector<std::int64_t> sizes;
  std::vector<Item> items;
  for (const FileSummary& summary : mine) {
    const Container list = member(summary);
    sizes.push_back(std::ssize(list));
    items.insert(items.end(), list.begin(), list.end());
  }
  items = comm.concatenate<Item>(items);
  std::vector<Container> all;
  auto next = items.begin();
  for (const std::int64_t size : comm.concatenate<std::int64_t>(sizes)) {
    all.emplace_back(next, next + size);
    next += size;
  }
  return all;
}

}  // namespace

SizeLimit::SizeLimit(const Comm& comm, const Settings& settings, int ranks)
    : ranks_(ranks), memory_(find_memory_limit(comm, settings.run.memory_limit_mb)) {}

void SizeLimit::require_room_for(const Hdf5Dataset& values, std::int64_t detectors) const {
  const auto samples = static_cast<double>(element_count(values.shape()));
  if (samples == 0) throw InputError("{}: is empty", values.place());
  if (detectors > kMostDetectors) {
    throw InputError("{}: has {} detectors; the limit is {}", values.place(), detectors, kMostDetectors);
  }
  require_room(values.place(), samples / ranks_, samples / ranks_ * kLeastBytesPerSample);
}

void SizeLimit::require_room(const std::string& what, double samples, double bytes) const {
  if (samples > kMostSamples) {
    throw InputError("{}: a rank would hold {:.3g} samples, and the limit is 2^31; use at least {:.0f} ranks",
                     what, samples, std::ceil(ranks_ * samples / kMostSamples));
  }
  if (bytes > memory_.bytes) {
    throw InputError("{}: a rank needs {:.3g} MB for its samples alone, but {} {:.3g} MB; use more {}", what,
                     bytes / kMegabyte,
                     memory_.set_by_user ? "run.memory_limit_mb is" : "its share of the machine is",
                     memory_.bytes / kMegabyte, memory_.set_by_user ? "ranks" : "nodes");
  }
}

std::vector<FileSummary> summarise_files(const Comm& comm, const Settings& settings, const SizeLimit& limit) {
  const std::vector<std::string>& paths = settings.input.streams;
  std::vector<FileSummary> mine;
  comm.together([&] {
    if (paths.empty()) throw InputError("input.streams names no file");
    const Slab slab = comm.slab_of(std::ssize(paths));
    for (auto i = slab.begin; i < slab.end; ++i) mine.push_back(summarise(paths[i], settings, limit));
  });

  const auto facts = comm.concatenate<FileFacts>(std::vector<FileFacts>(mine.begin(), mine.end()));
  auto detectors = share<std::vector<DetectorFacts>>(comm, mine, [](auto& file) { return file.detectors; });
  auto stretches = share<std::vector<Slab>>(comm, mine, [](auto& file) { return file.stretches; });
  const auto names = share<std::string>(comm, mine, [](auto& file) {
    std::string joined;
    for (const std::string& name : file.names) (joined += name.c_str()) += '\0';
    return joined;
  });
  std::vector<FileSummary> all;
  for (std::size_t i = 0; i < paths.size(); ++i) {
    all.push_back({facts[i], paths[i], std::move(detectors[i]), {}, std::move(stretches[i])});
    for (std::size_t at = 0; at < names[i].size(); at = names[i].find('\0', at) + 1) {
      all.back().names.emplace_back(&names[i][at]);
    }
  }
  return all;
}

std::vector<std::int64_t> usable_rows(const FileSummary& file) {
  std::vector<std::int64_t> rows;
  for (std::int64_t row = 0; row < std::ssize(file.detectors); ++row) {
    if (file.detectors[row].usable) rows.push_back(row);
  }
  return rows;
}

std::int64_t usable_samples(const std::vector<FileSummary>& files) {
  std::int64_t count = 0;
  for (const FileSummary& file : files)
    count += std::max<std::int64_t>(file.rings, 1) * file.samples * std::ssize(usable_rows(file));
  return count;
}

Unit unit_of(const Hdf5Object& values, const Settings& settings) {
  constexpr std::string_view kChoices = "K, mK or uK, with _CMB or _RJ";
  if (!settings.input.unit.empty()) {
    if (const auto unit = parse_unit(settings.input.unit)) return *unit;
    throw InputError("input.unit is {}; it must be {}", shown(settings.input.unit), kChoices);
  }
  if (!values.has_attribute("units")) {
    throw InputError("{}: the attribute 'units' is missing; set input.unit to {}", values.place(), kChoices);
  }
  if (const auto unit = parse_unit(values.text("units"))) return *unit;
  throw InputError("{}: the unit {} is not a temperature; if the values are one, set input.unit to {}",
                   values.place(), shown(values.text("units")), kChoices);
}

Hdf5Dataset shaped(const Hdf5Reader& file, const std::string& name, const Shape& shape) {
  Hdf5Dataset dataset = file.dataset(name);
  if (dataset.shape() != shape) {
    throw InputError("{}: has shape {}, where the values call for {}", dataset.place(),
                     hdf5::to_text(dataset.shape()), hdf5::to_text(shape));
  }
  return dataset;
}

NoiseSpectrum checked_spectrum(NoiseSpectrum spectrum, const std::string& place) {
  if (spectrum.knee_hz == 0) spectrum = {.drift_hz = spectrum.drift_hz};
  for (const double value : {spectrum.knee_hz, spectrum.slope, spectrum.fmin_hz, spectrum.drift_hz}) {
    if (value >= 0 && is_measurement(value)) continue;
    throw InputError("{}: a knee of {} Hz, slope {}, f_min of {} Hz and drift of {} Hz are no noise spectrum",
                     place, spectrum.knee_hz, spectrum.slope, spectrum.fmin_hz, spectrum.drift_hz);
  }
  return spectrum;
}

}  // namespace ringscan::streams
