#include "analysis/transfer.hpp"

#include "analysis/spectra.hpp"
#include "harmonics/power_spectrum.hpp"

namespace ringscan {

// The scatter of the change gives the covariance of the two.
void add_signal_spectra(const Comm& comm, const SkyMap& input, const SkyMap& output, Findings& findings) {
  auto& tables = findings.tables;
  const auto& before = tables["spectra/signal/input"] =
      spectra_table(input.grid, power_spectrum(comm, input));
  auto& change = tables["spectra/signal/change"] = tables["spectra/signal/output"] =
      spectra_table(output.grid, power_spectrum(comm, output));
  std::ranges::transform(change.values, before.values, change.values.begin(), std::minus());
}

void add_transfer_function(double count, Findings& statistics) {
  auto& tables = statistics.tables;
  if (!tables.contains("spectra/signal/input")) return;
  const Findings::Table& input = tables.at("spectra/signal/input");
  std::vector<double>& transfer = (tables["transfer"] = tables.at("spectra/signal/output")).values;
  std::vector<double>& error = (tables["transfer_error"] = input).values;
  for (std::size_t i = 0; i < transfer.size(); ++i) {
    const auto variance = [&](const std::string& name) {
      return std::pow(tables.at("scatter/spectra/signal/" + name).values[i], 2);
    };
    const double ratio = transfer[i] =
        static_cast<int64_t>(i) % input.shape[1] < 2 ? NAN : transfer[i] / input.values[i];
    const double of_misfit =
        ratio * variance("change") + (1 - ratio) * (variance("output") - ratio * variance("input"));
    error[i] = std::sqrt((of_misfit < 0 ? 0 : of_misfit) / count) / std::abs(input.values[i]);
  }
}

}  // namespace ringscan
