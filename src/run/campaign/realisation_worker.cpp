#include "run/campaign/realisation_worker.hpp"

#include <unistd.h>

#include "analyse/spectra.hpp"
#include "io/output/descriptions.hpp"
#include "io/output/ensemble_products.hpp"
#include "io/output/folder_moves.hpp"
#include "run/campaign/stop_signal.hpp"
#include "run/settings/options.hpp"
#include "solve/calibration/fit_failure.hpp"

namespace ringscan {

RealisationWorker::RealisationWorker(const Settings& settings, Observation& observation, MappedScan& scan,
                                     const MapMakerOptions& options, Delivery deliver, bool sums)
    : settings_(settings),
      mission_(mission_of(settings)),
      setup_{scan.map_maker.comm(), mission_, observation,
             settle_noise_models(scan.map_maker.comm(), mission_), settings.destripe.subtract},
      analysis_(settings, setup_, scan, options),
      deliver_(std::move(deliver)),
      sums_(sums) {
  streams_.emplace_back(setup_);
  finished_.pixels = scan.sky.pixels;
  finished_.components = scan.sky.components;
}

void RealisationWorker::work(const std::vector<int64_t>& realisations) {
  if (realisations.empty()) return;
  try {
    work_on_batch(realisations);
  } catch (const FitFailure& failure) {
    if (!sums_)
      throw FitFailure(failure.status(),
                       fmt::format("realisation {}: {}", realisations.front(), failure.what()));
    // Where anything is fitted, a batch is one realisation.
    failures_[realisations.front()] = failure.what();
  }
}

void RealisationWorker::work_on_batch(const std::vector<int64_t>& realisations) {
  if (!settings_.destripe.estimates_noise) scan().restore_weights(setup_.observation);
  // With a sky or weights of its own, a batch is one realisation.
  if (analysis_.show_sky(realisations.front())) {
    streams_.clear();
    streams_.emplace_back(setup_);
  }
  analysis_.prepare(realisations.front(), streams_.front());
  batch_.resize(std::max(batch_.size(), realisations.size()));
  if (scan().map_maker.layout() != CrossingLayout::streamed)
    return complete(realisations, std::span(batch_).first(bin_in_turn(realisations)));
  const std::size_t binned = bin_together(realisations);
  for (std::size_t k = 0; k < binned && (k == 0 || !scan().map_maker.comm().any(stop_requested())); ++k)
    complete({&realisations[k], 1}, {&batch_[k], 1});
}

std::size_t RealisationWorker::bin_in_turn(const std::vector<int64_t>& realisations) {
  std::size_t begun = 0;
  for (; begun < realisations.size() && !scan().map_maker.comm().any(stop_requested()); ++begun)
    scan().map_maker.bin(streams_.front().start(realisations[begun]), 2, batch_[begun]);
  return begun;
}

std::size_t RealisationWorker::bin_together(const std::vector<int64_t>& realisations) {
  const Comm& comm = scan().map_maker.comm();
  if (comm.any(stop_requested())) return 0;
  std::vector<Feed> feeds;
  for (std::size_t k = 0; k < realisations.size(); ++k) {
    if (k == streams_.size()) streams_.emplace_back(setup_);
    feeds.push_back({streams_[k].start(realisations[k]), 2, batch_[k]});
  }
  return scan().map_maker.bin(feeds, stop_requested);
}

void RealisationWorker::complete(std::span<const int64_t> realisations, std::span<Destriping> batch) {
  if (batch.empty()) return;
  // With a calibrator, a batch is one realisation.
  if (scan().calibrator) {
    const Replay replay = streams_.front().replay(realisations.front());
    calibration_ = scan().destripe(batch.front(), replay);
    calibrate_simulated_truth(scan(), setup_, replay, batch.front());
  } else {
    scan().map_maker.destripe(batch);
  }
  std::vector<JudgedRealisation> judged;
  try {
    for (std::size_t k = 0; k < batch.size(); ++k) judged.push_back(finish(realisations[k], batch[k]));
  } catch (const CollectiveError&) {
    if (sums_) finished_.add(judged);  // A failed write loses only its own realisation and those after it.
    throw;
  }
  if (sums_) finished_.add(judged);
}

void calibrate_simulated_truth(MappedScan& scan, const SimulationSetup& setup, const Replay& streams,
                               Destriping& work) {
  DipoleSubtraction fixed_sky(setup.observation, setup.subtracted);
  scan.calibrate_truth(
      work, [&]() -> SampleSource& { return fixed_sky; }, streams);
}

void write_realisation(const Settings::MonteCarlo& mc, const FileHeader& header, const OutputFolder& folder,
                       int64_t realisation, const Realisation& maps) {
  if (!mc.maps && !mc.fits) return;
  const Comm& comm = maps.scan.map_maker.comm();
  // A job that takes the folder over removes such hidden files, so none appears however long this one stalls.
  const auto publish = [&, process = comm.max<int64_t>(getpid())](const std::string& name,
                                                                  const auto& write) {
    const std::filesystem::path path = folder.path() / name;
    const auto hidden = path.parent_path() / fmt::format(".{}.partial-{}", path.filename().string(), process);
    write(hidden);
    comm.on_root([&] {
      folder.require_held();
      std::filesystem::rename(hidden, path);
      sync_to_disk(path.parent_path());
    });
  };
  const auto publish_fits = [&](std::string_view name, const SkyMap& map) {
    publish(realisation_fits_name(realisation, name),
            [&](const auto& path) { write_fits(comm, path, map, header); });
  };
  if (mc.maps)
    publish(realisation_name(realisation), [&](const auto& path) { write_maps_file(path, header, maps); });
  if (mc.fits) publish_fits("destriped", maps.work.destriped);
  if (mc.fits && mc.skies) publish_fits("sky", maps.scan.sky);
}

// A realisation counts as done only once all of its files are written.
JudgedRealisation RealisationWorker::finish(int64_t realisation, const Destriping& work) {
  const Comm& comm = scan().map_maker.comm();
  const MapSet maps = scan().maps(work);
  const Judgement judgement = judge_maps(comm, maps, scan().coverage);
  Findings findings;
  const std::vector<double> spectra =
      sums_ && settings_.mc.spectra ? noise_spectra(comm, maps, findings) : std::vector<double>();
  scan().note(calibration_, findings);
  add_true_gains(mission_, realisation, calibration_, findings);
  analysis_.add_findings(realisation, streams_.front(), work.destriped, findings);

  if (checks_left_-- > 0) {
    offset_noise_ =
        check_offsets(scan().map_maker, work, fmt::format("realisation {}", realisation), judgement);
    // One draw settles it, unless it was near enough to the limit to have been lucky.
    if (offset_noise_.ill_posed() || offset_noise_.added <= offset_noise_.allowed / 100) checks_left_ = 0;
  }
  const double map_error = scan().map_error(work.equations);
  if (!has_warned_) has_warned_ = warn_if_unconverged(map_error, fmt::format("realisation {}", realisation));
  deliver_(realisation, {scan(), work, setup_.observation.layout(), findings},
           {judgement, offset_noise_, map_error});
  most_iterations_ = std::max(most_iterations_, work.equations.iterations);
  worst_residual_ = std::max(worst_residual_, work.equations.residual);
  worst_map_error_ = std::fmax(worst_map_error_, map_error);
  history_ = work.equations.history;
  if (sums_ && !calibration_.gains.empty()) findings.maps[kOwnSensitivity] = scan().sensitivity;
  return {realisation, maps, judgement, spectra, std::move(findings)};
}

void RealisationWorker::describe_latest(Summary& summary) const {
  describe(streams_.front().simulator.accuracy(), summary);
  describe(calibration_, summary);
}

}  // namespace ringscan
