#include "commands/commands.hpp"
#include "core/log.hpp"
#include "output/screen.hpp"

namespace ringscan {
namespace {

// Release 1.0 ignored output.spectra, and a job that it began must go on under the same command.
void drop_spectra_that_were_not_kept(const Comm& world, const OutputFolder& folder, Settings& settings) {
  const bool implied = settings.mc.spectra && !settings.is_given("mc.spectra");
  if (!implied || !folder.has(kCheckpoint)) return;
  Checkpoint begun;
  try {
    begun = read_checkpoint(world, folder.path() / kCheckpoint);
  } catch (const CollectiveError&) {
    return;  // The campaign reports it, or starts afresh.
  }
  const bool starts_afresh = settings.output.overwrite && folder.has("summary.json");
  if (begun.identity.text("mc.spectra") == "true" || starts_afresh) return;
  log_warning("output.spectra is not used: the Monte Carlo in this folder was begun without spectra");
  settings.mc.spectra = settings.output.spectra = false;
}

}  // namespace

void mc_command(const Comm& comm, Settings settings) {
  SharedScan shared;
  const InputCopies inputs = take_inputs(comm, settings);
  OutputFolder folder(comm, settings.output.dir);
  drop_spectra_that_were_not_kept(comm, folder, settings);
  const MonteCarloResult result = run_monte_carlo(comm, settings, inputs, folder, shared);
  if (result.waits) publish_replacement(folder);
  comm.on_root([&] { print_result(summary_table(result.summary, settings.output.dir)); });
}

}  // namespace ringscan
