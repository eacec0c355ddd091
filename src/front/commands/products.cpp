#include "front/commands/products.hpp"

#include "base/timer.hpp"
#include "io/output/descriptions.hpp"

namespace ringscan {

void Products::add_maps(const Destriping& work, const RingLayout& layout) {
  describe(scan, summary);
  describe(work.equations, scan.judge(work, "the map"), summary);
  for (const Estimate& estimate : findings.estimates) summary.set(estimate.name, estimate.value);
  Realisation maps{scan, work, layout, findings};
  if (settings.output.spectra) maps.spectra = map_spectra(scan.map_maker.comm(), scan.maps(work), findings);
  stage_realisation(folder, header, maps);
}

void Products::add_calibration(const Calibration& calibration) {
  scan.note(calibration, findings);
  describe(calibration, summary);
  if (const Dense& modes = calibration.taken_modes; modes.rows > 0) {
    const CalibrationOptions& options = scan.calibrator->options();
    findings.tables["templates/taken_modes"] = {
        {modes.rows, scan.calibrator->detectors(), std::ssize(options.rotors), options.harmonics, 2},
        modes.values};
  }
}

void Products::add_noise(std::span<const NoiseEstimate> estimates) {
  describe(estimates, summary);
  add_noise_tables(estimates, findings);
}

void Products::add_null_tests(const MapMakerOptions& options, const NullTestData& data) {
  if (settings.map.splits.empty()) return;
  const StageTimer timer("null_tests");
  Hdf5Writer file(scan.map_maker.comm(), folder.stage("nulls.h5"));
  write_header(file, header);
  NullTester tester(scan, options, false);
  for (const Split split : settings.map.splits) {
    const NullTest test = tester.make(split, data);
    if (settings.output.spectra) add_null_spectra(scan.map_maker.comm(), test, findings);
    write_null_test(file, test);
    describe(test, summary);
  }
  file.commit(Hdf5Writer::Sync::no);
}

}  // namespace ringscan
