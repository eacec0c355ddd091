#pragma once

#include "analyse/fitted_noise.hpp"
#include "analyse/null_tests.hpp"
#include "io/text/summary.hpp"
#include "simulate/optics/convolution.hpp"

// Each of these functions adds to a summary what summary.json says of one part of a job.
namespace ringscan {

/// Describes the sampling, the noise and the beams.
void describe(const Mission& mission, Summary& summary);
/// Describes the grid, the coverage and the size of the system. Every rank must call it.
void describe(const MappedScan& scan, Summary& summary);
/// Describes how a solve went, and the estimators of its map.
void describe(const Equations& equations, const Verdict& verdict, Summary& summary);
/// Describes the systematic errors that a realisation has drawn for each detector.
void describe_drawn_errors(const Mission& mission, int64_t realisation, Summary& summary);
/// Describes the beams' accuracy. If the summary has figures already, the worse ones stay.
void describe(BeamAccuracy accuracy, Summary& summary);
/// Describes a calibration. If the summary has counts already, the larger ones stay.
void describe(const Calibration& calibration, Summary& summary);
void describe(const NullTest& test, Summary& summary);
void describe(std::span<const NoiseEstimate> estimates, Summary& summary);
/// Sets "verdict" under `path` to "sound" or "ill-posed", and in the second case adds the variances that show
/// it.
void describe(const OffsetNoise& noise, const std::string& path, Summary& summary);
/// Describes the time, memory and traffic so far. `map_maker` may be null. Every rank must call it.
void describe_costs(const Comm& comm, const MapMaker* map_maker, Summary& summary);

}  // namespace ringscan
