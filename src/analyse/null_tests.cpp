#include "analyse/null_tests.hpp"

#include "analyse/spectra.hpp"
#include "base/mpi/exchange.hpp"
#include "base/timer.hpp"
#include "base/units.hpp"
#include "sphere/harmonics/power_spectrum.hpp"

namespace ringscan {
namespace {

// The samples, with those of the other half flagged.
class HalfOfData final : public SourceFilter {
 public:
  HalfOfData(const Comm& comm, SampleSource& source, Split split, std::span<const int32_t> surveys, int half)
      : SourceFilter(source), split_(split), surveys_(surveys), half_(half) {
    for (const Segment& segment : source.timeline().segments)
      detectors_ = std::max<int64_t>(detectors_, segment.detector + 1);
    detectors_ = comm.max(detectors_);
  }

  void place(std::size_t segment, Placement& placement) override {
    SourceFilter::place(segment, placement);
    if (half_of(timeline().segments[segment]) != half_) placement.flag({0, std::ssize(placement.pixel)});
  }

 private:
  int64_t half_of(const Segment& segment) const {
    if (split_ == Split::odd_even) return segment.index % 2;
    if (split_ == Split::detector) return 2 * segment.detector / detectors_;
    return surveys_[segment.index] % 2;
  }

  Split split_;
  std::span<const int32_t> surveys_;
  int half_;
  int64_t detectors_ = 0;
};

struct HalfMaps {
  SkyMap destriped;
  SkyMap sensitivity;
  OffsetNoise offset_noise;
  const SkyMap* e_modes = nullptr;
};

// Each map-maker shares out the pixels in its own way.
SkyMap moved_to(Slab pixels, const Comm& comm, SkyMap map) {
  map.values = sum_into_slabs<double>(comm, map.values, map.pixels, pixels, map.components);
  map.pixels = pixels;
  return map;
}

bool has_unobserved_pixels(const Comm& comm, const SkyMap& map) {
  return comm.any(std::ranges::any_of(map.values, [](double value) { return std::isnan(value); }));
}

HalfMaps map_half(MapMaker& map_maker, SampleSource& stream, Slab pixels, const std::string& name,
                  bool checks) {
  Destriping work;
  map_maker.bin(stream, 1, work);
  try {
    map_maker.destripe({&work, 1});
  } catch (const CollectiveError& error) {
    throw CollectiveError(error.status(), fmt::format("in {}, {}", name, error.what()));
  }
  const OffsetNoise offset_noise = checks ? check_offsets(map_maker, work, name) : OffsetNoise();
  return {moved_to(pixels, map_maker.comm(), std::move(work.destriped)),
          moved_to(pixels, map_maker.comm(), map_maker.tables().sensitivity()), offset_noise};
}

}  // namespace

NullTester::NullTester(MappedScan& scan, MapMakerOptions options, bool many)
    : scan_(scan), options_(std::move(options)), many_(many) {
  options_.solver.method = SolverMethod::matrix_free;
}

NullTest NullTester::make(Split split, const NullTestData& data) {
  const StageTimer timer("null_tests");
  const Comm& comm = scan_.map_maker.comm();
  const Slab pixels = scan_.sensitivity.pixels;
  const auto half = [&](int which) {
    const std::string name = fmt::format("half {} of the split {}", which + 1, name_of(split));
    const bool checks = checked_.emplace(split, which).second;
    SampleSource& raw = data.start(split == Split::half_ring ? which + 1 : 0);
    // Both halves have the gains and the pickup that were fitted to the whole.
    SampleSource& stream = scan_.calibrator ? scan_.calibrator->correcting(raw) : raw;
    if (split == Split::half_ring) return map_half(scan_.map_maker, stream, pixels, name, checks);
    HalfOfData source(comm, stream, split, data.surveys, which);
    MapMaker& map_maker = halves_.try_emplace({split, which}, comm, source, options_).first->second;
    HalfMaps maps = map_half(map_maker, source, pixels, name, checks);
    // A half samples the sky within its pixels in its own way.
    if (scan_.e_modes && has_unobserved_pixels(comm, maps.destriped)) {
      maps.e_modes = scan_.e_modes->of_part(name, [&](SampleSource& samples) {
        const std::unique_ptr<SampleSource> weighed = scan_.weighed(samples);
        HalfOfData own(comm, *weighed, split, data.surveys, which);
        return moved_to(pixels, comm, map_maker.average(own));
      });
    }
    if (!many_) halves_.clear();
    return maps;
  };
  HalfMaps first = half(0), second = half(1);

  NullTest test{split, std::move(first.destriped), std::move(second.destriped)};
  test.offset_noise = (first.offset_noise.ill_posed() ? first : second).offset_noise;
  test.difference = residual_map(comm, test.first, test.second);
  test.errors = errors_of(scan_.e_modes.get());
  if (scan_.e_modes && has_unobserved_pixels(comm, test.difference)) {
    for (const int which : {0, 1}) {
      const SkyMap* own = (which == 0 ? first : second).e_modes;
      test.e_modes[which] = own != nullptr ? own : scan_.e_modes->of_whole();
    }
  }
  test.sensitivity = std::move(first.sensitivity);
  // Half of the spins have twice the variance that the map-maker's E says.
  const double spins_factor = split == Split::half_ring ? std::sqrt(2.0) : 1;
  for (std::size_t i = 0; i < test.difference.values.size(); ++i) {
    test.difference.values[i] /= 2;
    double& sigma = test.sensitivity.values[i];
    sigma = spins_factor * std::hypot(sigma, second.sensitivity.values[i]) / 2;
  }
  for (int k = 0; k < test.difference.components; ++k) {
    NullStatistics& statistics =
        test.statistics.emplace_back(judge_null_map(comm, test.difference, test.sensitivity, k));
    if (std::isnan(scan_.white_level)) statistics.chi2 = statistics.predicted_rms = NAN;
  }
  return test;
}

std::vector<Estimate> estimates_of(const NullTest& test) {
  std::vector<Estimate> estimates;
  const std::string path = "null_tests/" + name_of(test.split);
  for (std::size_t k = 0; k < test.statistics.size(); ++k) {
    const NullStatistics& statistics = test.statistics[k];
    const char* suffix = std::array{"", "_q", "_u"}[k];
    estimates.insert(estimates.end(),
                     {{path + "/chi2" + suffix, statistics.chi2},
                      {path + "/rms" + suffix + "_uk", statistics.rms / kMicro},
                      {path + "/rms_white" + suffix + "_uk", statistics.predicted_rms / kMicro}});
  }
  return estimates;
}

void add_null_spectra(const Comm& comm, const NullTest& test, Findings& findings) {
  const Grid& grid = test.first.grid;
  const SpectrumMeter meter(comm, test.first, test.second);
  const Spectra cross =
      meter.across({test.first, test.e_modes[0], test.errors}, {test.second, test.e_modes[1], test.errors});
  add_spectra("cross/" + name_of(test.split), grid, cross, kAllKinds, findings);
  add_spectra("null/" + name_of(test.split), grid, meter.of_residual(test.difference, test.errors), kAllKinds,
              findings);
}

}  // namespace ringscan
