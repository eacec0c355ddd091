#pragma once

#include "front/library/array_checks.hpp"
#include "front/library/array_source.hpp"
#include "run/pipeline/pipeline.hpp"

namespace ringscan {

/// This is a pipeline over a caller's arrays, which is all that `Mapper` and `Destriper` are. All ranks must
/// construct it and call `destripe`, within `CallerRanks::call`.
struct ArrayPipeline {
  /// Builds the scan at once, so that bad pointing is reported before any values are given.
  ArrayPipeline(const Comm& comm, const MapGrid& grid, std::vector<SampleArrays> stretches,
                const MapperOptions& options, PipelineOptions checked)
      : source(comm, grid, std::move(stretches), options),
        pipeline(comm, source, with_prior(std::move(checked))) {
    pipeline.scan();
  }

  PipelineResult& destripe(std::span<const Reals> values) {
    source.show(values);
    return pipeline.process_one();
  }

  ArraySource source;
  Pipeline pipeline;

 private:
  PipelineOptions with_prior(PipelineOptions options) const {
    options.mapping.prior = source.has_prior();
    return options;
  }
};

}  // namespace ringscan
