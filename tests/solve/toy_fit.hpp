#pragma once

#include <fmt/format.h>

#include "base/random.hpp"
#include "base/units.hpp"
#include "solve/pixels/pixel_tables.hpp"
#include "solve/solvers/solution_check.hpp"
#include "solve/toy_scan.hpp"

namespace ringscan::test {

/// The parts of a map-maker for a toy scan, open to a test.
struct ToyFit {
  ToyFit(const ToyScan& scan, const MapMakerOptions& options)
      : source(scan),
        tables(stays_with_samples(options.solver.layout)
                   ? std::unique_ptr<ScanTables>(std::make_unique<TimeTables>(world(), source, options))
                   : std::make_unique<PixelTables>(world(), source, options)),
        is_optimal(options.method == DestripeMethod::optimal),
        offsets(*tables, options.prior && !is_optimal, is_optimal),
        harmonics(is_optimal ? std::make_unique<NoiseHarmonics>(*tables, offsets, options.prior) : nullptr),
        equations(make_template_equations(*tables, model(), options.solver)) {}

  Template& model() { return harmonics ? static_cast<Template&>(*harmonics) : offsets; }

  /// Random amplitudes of about this size, and zeros where the samples have no weight.
  Array<double> amplitudes(std::uint64_t seed, double size = 1) {
    Array<double> made;
    for (int64_t row = equations.system.my_rows().begin; const double weight : model().weights())
      made.push_back((weight > 0 ? size : 0) * (uniform_deviate({seed}, row++) - 0.5));
    return made;
  }

  ToyScan::Source source;
  std::unique_ptr<ScanTables> tables;
  bool is_optimal;
  OffsetTemplate offsets;
  std::unique_ptr<NoiseHarmonics> harmonics;
  TemplateEquations equations;
};

/// Scans that between them have every kind of weight, basis and prior.
inline std::vector<ToyScan> varied_scans() {
  const NoiseSpectrum noise{0.01, 1}, steep{0.01, 2.5};
  using enum ToyScan::Sigmas;
  return {
      ToyScan{.length = 32, .noise = noise}.draw(),
      ToyScan{.segments = 2, .length = 1074, .noise = noise}.draw(),
      ToyScan{.finer = true, .sigmas = by_segment, .length = 601, .closed = false, .noise = noise}.draw(),
      ToyScan{.polarised = true, .length = 60, .noise = noise, .spins = 4}.draw(),
      ToyScan{.polarised = true, .sigmas = by_sample, .length = 91, .flagged = 0.2, .noise = noise}.draw(),
      ToyScan{.detectors = 2, .segments = 12, .closed = false, .noise = noise, .common = {0.02, 1}}.draw(),
      ToyScan{.length = 40, .flagged = 0.1, .noise = steep, .spins = 2}.draw(),
      // The common mode has cosines, and the detectors' own noise Fourier's harmonics.
      ToyScan{.polarised = true,
              .detectors = 2,
              .segments = 12,
              .flagged = 0.1,
              .noise = noise,
              .common = {0.02, 2},
              .spins = 2}
          .draw(),
      // The harmonics of these two are made on nodes.
      ToyScan{.polarised = true,
              .sigmas = by_sample,
              .segments = 3,
              .length = 1001,
              .flagged = 0.05,
              .closed = false,
              .noise = noise,
              .dwell = 5}
          .draw(),
      ToyScan{.detectors = 2,
              .segments = 6,
              .length = 1200,
              .closed = false,
              .noise = {0.001, 1},
              .dwell = 70,
              .common = {0.02, 1}}
          .draw()};
}

/// Calls `work(scan, options)` for those scans, under each method, with and without a prior, in each layout.
template <class Work>
void for_each_fit(Work work) {
  for (int number = 0; const ToyScan& scan : varied_scans()) {
    for (const DestripeMethod method : {DestripeMethod::baselines, DestripeMethod::optimal}) {
      for (const bool prior : {false, true}) {
        for (const auto layout :
             {CrossingLayout::pixels, CrossingLayout::samples, CrossingLayout::streamed}) {
          SCOPED_TRACE(fmt::format("scan {}, {}, prior {}, {}", number,
                                   method == DestripeMethod::optimal ? "optimal" : "baselines", prior,
                                   name_of(layout)));
          work(scan, MapMakerOptions{.method = method, .solver = {.layout = layout}, .prior = prior});
        }
      }
    }
    ++number;
  }
}

}  // namespace ringscan::test
