#include "pipeline/simulated_scan.hpp"

#include "simulation/dipole_subtraction.hpp"
#include "simulation/stream_simulator.hpp"

namespace ringscan {

SimulatedScan::SimulatedScan(const Comm& comm, const Settings& settings, Observation observation,
                             const MapMakerOptions& options)
    : MappedScan(comm, std::move(observation.samples), options),
      rings(observation.rings),
      sky_stream(std::move(observation.sky)) {
  DipoleSubtraction subtraction(settings, map_maker.samples());
  sky = map_maker.average(subtraction.from_sky(stored_streams<float>(map_maker.samples(), sky_stream)));
}

void describe_simulation(const Settings& settings, Summary& summary) {
  const ScanStrategy& scan = settings.scan;
  const auto detectors = static_cast<double>(settings.detectors.size());
  double sigma = 0, knee_hz = 0;
  for (const Detector& detector : settings.detectors) {
    if (detector.net_uk_sqrt_s > 0) sigma += raw_sample_sigma(settings, detector) / detectors;
    knee_hz += detector.noise.knee_hz / detectors;
  }
  const NoiseModel model = noise_models(settings).front();
  summary.set("units", std::string(name_of(settings.output.units)));
  summary.set_count("rings", scan.rings);
  summary.set_count("samples_per_ring", scan.samples_per_ring);
  summary.set_count("detectors", std::ssize(settings.detectors));
  summary.set("sample_time_s", scan.sample_time_s());
  summary.set("sample_sigma_uk", sigma / kMicro);
  summary.set("knee_hz", knee_hz);
  summary.set("janssen_excess", janssen_excess(scan.sample_time_s(), knee_hz, scan.samples_per_ring));
  summary.set("noise_method", std::string(name_of(model.method)));
  summary.set("noise_covariance_error", model.method == NoiseMethod::rings ? model.covariance_error : 0);
}

}  // namespace ringscan
