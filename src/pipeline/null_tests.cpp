#include "pipeline/null_tests.hpp"

#include <cmath>

#include "core/timer.hpp"
#include "parallel/exchange.hpp"

namespace ringscan {
namespace {

struct HalfMaps {
  SkyMap destriped;
  SkyMap sensitivity;
  OffsetNoise offset_noise;
};

// The samples, with those of the other half flagged.
Samples keep_half(const Comm& comm, Samples samples, Split split, std::span<const int32_t> surveys,
                  int half) {
  int64_t detectors = 0, pieces = 0;
  for (const Segment& segment : samples.segments) {
    detectors = std::max<int64_t>(detectors, segment.detector + 1);
    pieces = std::max(pieces, segment.index + 1);
  }
  detectors = comm.max(detectors);
  pieces = comm.max(pieces);
  const auto half_of = [&](const Segment& segment) -> int64_t {
    if (split == Split::odd_even) return segment.index % 2;
    if (split == Split::detector) return 2 * segment.detector / detectors;
    return surveys.empty() ? 2 * segment.index / pieces : surveys[segment.index] % 2;
  };
  for (const Segment& segment : samples.segments) {
    if (half_of(segment) == half) continue;
    const Slab range = samples.samples_of(segment);
    for (Array<int32_t>* pixel : {&samples.pixel, &samples.crossing_pixel}) {
      if (!pixel->empty()) std::fill_n(pixel->begin() + range.begin, range.size(), -1);
    }
  }
  return samples;
}

template <class T>
HalfMaps map_half(MapMaker& map_maker, const StreamSource<T>& stream, Slab pixels, const std::string& name) {
  Destriping work;
  map_maker.bin(stream, 1, work);
  try {
    map_maker.destripe({&work, 1});
  } catch (const CollectiveError& error) {
    throw CollectiveError(error.status(), fmt::format("in {}, {}", name, error.what()));
  }
  const OffsetNoise offset_noise = check_offsets(map_maker, work, name);
  HalfMaps maps{std::move(work.destriped), map_maker.sensitivity(), offset_noise};
  // Each map-maker shares out the pixels in its own way.
  for (SkyMap* map : {&maps.destriped, &maps.sensitivity}) {
    map->values = sum_into_slabs<double>(map_maker.comm(), map->values, map->pixels, pixels, map->components);
    map->pixels = pixels;
  }
  return maps;
}

void write_split(Hdf5Writer& file, const Comm& comm, Split split, const HalfMaps& first,
                 const HalfMaps& second, Summary& summary) {
  SkyMap difference = residual_map(comm, first.destriped, second.destriped);
  SkyMap sensitivity = first.sensitivity;
  // Half of the spins have twice the variance that the map-maker's E says.
  const double spins_factor = split == Split::half_ring ? std::sqrt(2.0) : 1;
  for (std::size_t i = 0; i < difference.values.size(); ++i) {
    difference.values[i] /= 2;
    sensitivity.values[i] =
        spins_factor * std::hypot(first.sensitivity.values[i], second.sensitivity.values[i]) / 2;
  }
  const std::string name = name_of(split);
  for (const HalfMaps* half : {&first, &second})
    record_verdict(summary, "null_tests/" + name, half->offset_noise);
  write_map(file, name + "/first", first.destriped);
  write_map(file, name + "/second", second.destriped);
  write_map(file, name + "/difference", difference);
  write_map(file, name + "/sensitivity", sensitivity);

  constexpr std::array kSuffixes{"", "_q", "_u"};
  for (int k = 0; k < difference.components; ++k) {
    const NullStatistics statistics = judge_null_map(comm, difference, sensitivity, k);
    const std::string path = "null_tests/" + name + "/";
    summary.set_count(path + "pixels", static_cast<int64_t>(statistics.pixels));
    summary.set(path + "chi2" + kSuffixes[k], statistics.chi2);
    summary.set(path + "rms" + kSuffixes[k] + "_uk", statistics.rms / kMicro);
    summary.set(path + "rms_white" + kSuffixes[k] + "_uk", statistics.predicted_rms / kMicro);
  }
}

}  // namespace

template <class T>
void stage_null_tests(OutputFolder& folder, const FileHeader& header, const Settings& settings,
                      MappedScan& scan, MapMakerOptions options, const NullTestData<T>& data,
                      Summary& summary) {
  if (settings.map.splits.empty()) return;
  const StageTimer timer("null_tests");
  const Comm& comm = scan.map_maker.comm();
  const Slab pixels = scan.sensitivity.pixels;
  options.solver.method = SolverMethod::matrix_free;
  Hdf5Writer file(comm, folder.stage("nulls.h5"));
  write_header(file, header);
  for (const Split split : settings.map.splits) {
    const auto half = [&](int which) {
      const std::string name = fmt::format("half {} of the split {}", which + 1, name_of(split));
      if (split == Split::half_ring) return map_half(scan.map_maker, data.stream(which + 1), pixels, name);
      MapMaker map_maker(comm, keep_half(comm, data.samples, split, data.surveys, which), options);
      return map_half(map_maker, data.stream(0), pixels, name);
    };
    const HalfMaps first = half(0);
    write_split(file, comm, split, first, half(1), summary);
  }
  file.commit(Hdf5Writer::Sync::no);
}

template void stage_null_tests(OutputFolder&, const FileHeader&, const Settings&, MappedScan&,
                               MapMakerOptions, const NullTestData<float>&, Summary&);
template void stage_null_tests(OutputFolder&, const FileHeader&, const Settings&, MappedScan&,
                               MapMakerOptions, const NullTestData<double>&, Summary&);

}  // namespace ringscan
