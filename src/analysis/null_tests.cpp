#include "analysis/null_tests.hpp"

#include "core/timer.hpp"
#include "parallel/exchange.hpp"

namespace ringscan {
namespace {

// The samples, with those of the other half flagged.
class HalfOfData final : public SourceFilter {
 public:
  HalfOfData(const Comm& comm, SampleSource& source, Split split, std::span<const int32_t> surveys, int half)
      : SourceFilter(source), split_(split), surveys_(surveys), half_(half) {
    for (const Segment& segment : source.timeline().segments) {
      detectors_ = std::max<int64_t>(detectors_, segment.detector + 1);
      pieces_ = std::max(pieces_, segment.index + 1);
    }
    detectors_ = comm.max(detectors_);
    pieces_ = comm.max(pieces_);
  }

  void place(std::size_t segment, Placement& placement) override {
    SourceFilter::place(segment, placement);
    if (half_of(timeline().segments[segment]) != half_) placement.flag({0, std::ssize(placement.pixel)});
  }

 private:
  int64_t half_of(const Segment& segment) const {
    if (split_ == Split::odd_even) return segment.index % 2;
    if (split_ == Split::detector) return 2 * segment.detector / detectors_;
    return surveys_.empty() ? 2 * segment.index / pieces_ : surveys_[segment.index] % 2;
  }

  Split split_;
  std::span<const int32_t> surveys_;
  int half_;
  int64_t detectors_ = 0, pieces_ = 0;
};

struct HalfMaps {
  SkyMap destriped;
  SkyMap sensitivity;
  OffsetNoise offset_noise;
};

HalfMaps map_half(MapMaker& map_maker, SampleSource& stream, Slab pixels, const std::string& name) {
  Destriping work;
  map_maker.bin(stream, 1, work);
  try {
    map_maker.destripe({&work, 1});
  } catch (const CollectiveError& error) {
    throw CollectiveError(error.status(), fmt::format("in {}, {}", name, error.what()));
  }
  const OffsetNoise offset_noise = check_offsets(map_maker, work, name);
  HalfMaps maps{std::move(work.destriped), map_maker.tables().sensitivity(), offset_noise};
  // Each map-maker shares out the pixels in its own way.
  for (SkyMap* map : {&maps.destriped, &maps.sensitivity}) {
    map->values = sum_into_slabs<double>(map_maker.comm(), map->values, map->pixels, pixels, map->components);
    map->pixels = pixels;
  }
  return maps;
}

}  // namespace

NullTest make_null_test(Split split, MappedScan& scan, MapMakerOptions options, const NullTestData& data) {
  const StageTimer timer("null_tests");
  const Comm& comm = scan.map_maker.comm();
  const Slab pixels = scan.sensitivity.pixels;
  options.solver.method = SolverMethod::matrix_free;
  const auto half = [&](int which) {
    const std::string name = fmt::format("half {} of the split {}", which + 1, name_of(split));
    SampleSource& raw = data.start(split == Split::half_ring ? which + 1 : 0);
    // Both halves have the gains and the pickup that were fitted to the whole.
    SampleSource& stream = scan.calibrator ? scan.calibrator->correcting(raw) : raw;
    if (split == Split::half_ring) return map_half(scan.map_maker, stream, pixels, name);
    HalfOfData source(comm, stream, split, data.surveys, which);
    MapMaker map_maker(comm, source, options);
    return map_half(map_maker, source, pixels, name);
  };
  HalfMaps first = half(0), second = half(1);

  NullTest test{split, std::move(first.destriped), std::move(second.destriped)};
  test.offset_noise = (first.offset_noise.ill_posed() ? first : second).offset_noise;
  test.difference = residual_map(comm, test.first, test.second);
  test.sensitivity = std::move(first.sensitivity);
  // Half of the spins have twice the variance that the map-maker's E says.
  const double spins_factor = split == Split::half_ring ? std::sqrt(2.0) : 1;
  for (std::size_t i = 0; i < test.difference.values.size(); ++i) {
    test.difference.values[i] /= 2;
    double& sigma = test.sensitivity.values[i];
    sigma = spins_factor * std::hypot(sigma, second.sensitivity.values[i]) / 2;
  }
  for (int k = 0; k < test.difference.components; ++k)
    test.statistics.push_back(judge_null_map(comm, test.difference, test.sensitivity, k));
  return test;
}

}  // namespace ringscan
