#include "analysis/mapped_scan.hpp"

#include "core/log.hpp"

namespace ringscan {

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
        subject, noise.added, noise.removed, ill_posed_advice(work.total.components > 1)));
  }
  return noise;
}

MappedScan::MappedScan(const Comm& comm, SampleSource& source, const MapMakerOptions& options)
    : map_maker(comm, source, options),
      sensitivity(map_maker.tables().sensitivity()),
      coverage(measure_coverage(comm, sensitivity)) {
  const int64_t ill_conditioned = map_maker.tables().covariance().ill_conditioned;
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
  const int64_t groups = map_maker.offsets().null_space().group_count();
  if (groups == 0) log_warning("no two baselines cross, so nothing is destriped");
  if (groups > 1 && !map_maker.has_prior())
    log_warning(
        fmt::format("the scan falls into {} unconnected groups; the offsets between them stay", groups));
}

void MappedScan::show_sky(SkyMap fixed_sky) {
  sky = std::move(fixed_sky);
  simulated = true;
}

Verdict MappedScan::judge(const Destriping& work, const std::string& subject) const {
  Judgement judgement = judge_maps(map_maker.comm(), maps(work), coverage);
  const OffsetNoise noise = check_offsets(map_maker, work, subject, judgement);
  return {std::move(judgement), noise};
}

}  // namespace ringscan
