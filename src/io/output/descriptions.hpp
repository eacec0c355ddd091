#pragma once

#include "analyse/fitted_noise.hpp"
#include "analyse/null_tests.hpp"
#include "io/text/summary.hpp"
#include "simulate/optics/convolution.hpp"

// What summary.json says of each part of a job.
namespace ringscan {

/// The sampling and the noise.
void describe(const Mission& mission, Summary& summary);
/// The grid, the coverage and the sizes of the system. Collective.
void describe(const MappedScan& scan, Summary& summary);
/// The solver's figures and the estimators.
void describe(const Equations& equations, const Verdict& verdict, Summary& summary);
/// What a realisation has drawn for each detector.
void describe_drawn_errors(const Mission& mission, int64_t realisation, Summary& summary);
/// These two keep the worse of what the summary has and what they are given.
void describe(BeamAccuracy accuracy, Summary& summary);
void describe(const Calibration& calibration, Summary& summary);
void describe(const NullTest& test, Summary& summary);
void describe(std::span<const NoiseEstimate> estimates, Summary& summary);
/// Sets "verdict" under `path`, and the figures of a bad one.
void describe(const OffsetNoise& noise, const std::string& path, Summary& summary);
/// Time, memory and traffic so far. `map_maker` may be null. Collective.
void describe_costs(const Comm& comm, const MapMaker* map_maker, Summary& summary);

}  // namespace ringscan
