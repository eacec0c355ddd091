#include "campaign/realisation_worker.hpp"

#include "analysis/spectra.hpp"
#include "campaign/stop_signal.hpp"
#include "output/descriptions.hpp"
#include "output/ensemble_products.hpp"
#include "output/realisation_files.hpp"
#include "settings/options.hpp"

namespace ringscan {

RealisationWorker::RealisationWorker(const Settings& settings, Observation& observation, MappedScan& scan,
                                     const FileHeader& header, const OutputFolder& folder)
    : settings_(settings),
      mission_(mission_of(settings)),
      setup_{scan.map_maker.comm(), mission_, observation,
             settle_noise_models(scan.map_maker.comm(), mission_), settings.destripe.subtract},
      scan_(scan),
      header_(header),
      folder_(folder) {
  streams_.emplace_back(setup_);
  if (settings.output.budget) budget_.emplace(setup_, scan, load_drawn_sky(setup_.comm, settings));
  finished_.pixels = scan.sky.pixels;
  finished_.components = scan.sky.components;
}

void RealisationWorker::work(const std::vector<int64_t>& realisations) {
  batch_.resize(std::max(batch_.size(), realisations.size()));
  if (scan_.map_maker.layout() != CrossingLayout::streamed)
    return complete(realisations, std::span(batch_).first(bin_in_turn(realisations)));
  const std::size_t binned = bin_together(realisations);
  for (std::size_t k = 0; k < binned && (k == 0 || !scan_.map_maker.comm().any(stop_requested())); ++k)
    complete({&realisations[k], 1}, {&batch_[k], 1});
}

std::size_t RealisationWorker::bin_in_turn(const std::vector<int64_t>& realisations) {
  std::size_t begun = 0;
  for (; begun < realisations.size() && !scan_.map_maker.comm().any(stop_requested()); ++begun)
    scan_.map_maker.bin(streams_.front().start(realisations[begun]), 2, batch_[begun]);
  return begun;
}

std::size_t RealisationWorker::bin_together(const std::vector<int64_t>& realisations) {
  const Comm& comm = scan_.map_maker.comm();
  if (realisations.empty() || comm.any(stop_requested())) return 0;
  std::vector<Feed> feeds;
  for (std::size_t k = 0; k < realisations.size(); ++k) {
    if (k == streams_.size()) streams_.emplace_back(setup_);
    feeds.push_back({streams_[k].start(realisations[k]), 2, batch_[k]});
  }
  return scan_.map_maker.bin(feeds, stop_requested);
}

void RealisationWorker::complete(std::span<const int64_t> realisations, std::span<Destriping> batch) {
  if (batch.empty()) return;
  // With a calibrator, a batch is one realisation.
  if (scan_.calibrator) {
    calibration_ = scan_.destripe(batch.front(), streams_.front().replay(realisations.front()));
  } else {
    scan_.map_maker.destripe(batch);
  }
  std::vector<JudgedRealisation> judged;
  try {
    for (std::size_t k = 0; k < batch.size(); ++k) judged.push_back(finish(realisations[k], batch[k]));
  } catch (const CollectiveError&) {
    finished_.add(judged);  // A failed write loses only its own realisation and those after it.
    throw;
  }
  finished_.add(judged);
}

// A realisation counts as done only once all of its files are written.
JudgedRealisation RealisationWorker::finish(int64_t realisation, const Destriping& work) {
  const Comm& comm = scan_.map_maker.comm();
  const MapSet maps = scan_.maps(work);
  const Judgement judgement = judge_maps(comm, maps, scan_.coverage);
  const std::vector<double> spectra =
      settings_.mc.spectra ? noise_spectra(comm, maps) : std::vector<double>();
  Findings findings;
  scan_.note(calibration_, findings);
  add_true_gains(mission_, realisation, calibration_, findings);
  if (budget_) budget_->add(realisation, work.destriped, findings);
  if (settings_.mc.maps) {
    comm.on_root([&] { folder_.require_held(); });
    write_maps_file(folder_.path() / realisation_name(realisation), header_,
                    {scan_, work, setup_.observation.layout(), findings});
  }

  if (checks_left_-- > 0) {
    offset_noise_ =
        check_offsets(scan_.map_maker, work, fmt::format("realisation {}", realisation), judgement);
    // One draw settles it, unless it was near enough to the limit to have been lucky.
    if (offset_noise_.ill_posed() || offset_noise_.added <= offset_noise_.allowed / 100) checks_left_ = 0;
  }
  most_iterations_ = std::max(most_iterations_, work.equations.iterations);
  worst_residual_ = std::max(worst_residual_, work.equations.residual);
  history_ = work.equations.history;
  return {realisation, maps, judgement, spectra, std::move(findings)};
}

void RealisationWorker::describe_latest(Summary& summary) const {
  describe(streams_.front().simulator.accuracy(), summary);
  describe(calibration_, summary);
}

}  // namespace ringscan
