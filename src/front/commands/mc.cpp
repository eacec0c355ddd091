#include "front/commands/commands.hpp"
#include "io/output/screen.hpp"

namespace ringscan {

void mc_command(const Comm& comm, const Settings& settings) {
  GroupPipeline group;
  const InputCopies inputs = take_inputs(comm, settings);
  OutputFolder folder(comm, settings.output.dir);
  const MonteCarloResult result = run_monte_carlo(comm, settings, inputs, folder, group);
  if (result.waits) publish_replacement(folder);
  comm.on_root([&] { print_result(summary_table(result.summary, settings.output.dir)); });
}

}  // namespace ringscan
