#include "pipeline/mapped_scan.hpp"

#include "core/log.hpp"
#include "pipeline/crossing_mask.hpp"

namespace ringscan {

MapMakerOptions map_maker_options(const Comm& comm, const Settings& settings, const SolverOptions& solver) {
  return {settings.destripe.method, settings.destripe.weights, solver, settings.map.max_condition,
          load_crossing_mask(comm, settings)};
}

OffsetNoise check_offsets(const MapMaker& map_maker, const Destriping& work, const std::string& subject,
                          const Judgement& judgement) {
  OffsetNoise noise = map_maker.offset_noise(work);
  for (const std::string stokes : {"", "_q", "_u"}) {
    const double before = judgement.value("chi2_total" + stokes) - 1;
    const double after = judgement.value("chi2_destriped" + stokes) - 1;
    const OffsetNoise measured{after, before, 1.1 * before + kHarmlessVariance};
    if (!noise.ill_posed() && measured.ill_posed()) noise = measured;
  }
  if (noise.ill_posed()) {
    log_warning(fmt::format(
        "THE JOB IS ILL-POSED: destriping {} adds more noise than it removes, about {:.2g} times the white "
        "variance against {:.2g}. {}",
        subject, noise.added, noise.removed, ill_posed_advice(map_maker.system())));
  }
  return noise;
}

void record_verdict(Summary& summary, const std::string& path, const OffsetNoise& noise) {
  if (summary.has(path + "/added_variance")) return;
  summary.set(path + "/verdict", noise.ill_posed() ? "ill-posed" : "sound");
  if (!noise.ill_posed()) return;
  summary.set(path + "/added_variance", noise.added);
  summary.set(path + "/removed_variance", noise.removed);
}

MappedScan::MappedScan(const Comm& comm, Samples samples, const MapMakerOptions& options)
    : map_maker(comm, std::move(samples), options),
      sensitivity(map_maker.sensitivity()),
      coverage(measure_coverage(comm, sensitivity)) {
  const int64_t ill_conditioned = map_maker.covariance().ill_conditioned;
  if (coverage.observed_pixels == 0) {
    throw CollectiveError(
        ill_conditioned == 0
            ? InputError("every sample is flagged, so there is nothing to map")
            : InputError("no pixel is seen at enough angles to part I, Q and U; add detectors "
                         "(instrument.detectors), or set map.stokes = I"));
  }
  if (static_cast<double>(ill_conditioned) > coverage.observed_pixels / 10) {
    log_warning(fmt::format("{} pixels have a condition number above map.max_condition, and are left out",
                            ill_conditioned));
  }
  const std::size_t groups = map_maker.system().null_space().group_sizes().size();
  if (groups == 0) log_warning("no two baselines cross, so nothing is destriped");
  if (groups > 1)
    log_warning(
        fmt::format("the scan falls into {} unconnected groups; the offsets between them stay", groups));
}

SkyMap MappedScan::hits() const {
  const HitTable& table = map_maker.table();
  SkyMap map{table.grid, table.pixels, 1, Array<double>(table.pixels.size())};
  for (int64_t p = 0; p < table.pixels.size(); ++p) map.at(p) = table.hits(p);
  return map;
}

void MappedScan::describe(Summary& summary) const {
  const HitTable& table = map_maker.table();
  const Comm& comm = map_maker.comm();
  const NormalSystem& system = map_maker.system();
  summary.set("grid", std::string(name_of(table.grid.kind)));
  summary.set_count(std::string(table.grid.level_name()), table.grid.level);
  summary.set("frame", std::string(name_of(table.grid.frame)));
  summary.set("stokes", table.stokes == 1 ? "I" : "IQU");
  summary.set_count("samples", comm.sum(std::ssize(table.slot)));
  summary.set_count("observed_pixels", static_cast<int64_t>(coverage.observed_pixels));
  if (table.stokes == 3) summary.set_count("ill_conditioned_pixels", map_maker.covariance().ill_conditioned);
  summary.set("sky_percent", coverage.sky_percent);
  summary.set("rms_white_uk", summary.number("sample_sigma_uk") == 0 ? 0 : coverage.rms_white / kMicro);
  const double pairs = system.terms().front().pairs();
  if (pairs < 0x1p63) {
    summary.set_count("pairs", static_cast<int64_t>(pairs));
  } else {
    summary.set("pairs", pairs);
  }
  summary.set_count("baselines", system.size());
  summary.set_count("baseline_groups", std::ssize(system.null_space().group_sizes()));
  summary.set_count("hit_table_entries", comm.sum(std::ssize(system.terms().front().table().cells)));
  summary.set("solver/method", std::string(name_of(map_maker.solver_method())));
}

}  // namespace ringscan
