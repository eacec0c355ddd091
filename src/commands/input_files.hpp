#pragma once

#include "analysis/fitted_noise.hpp"
#include "formats/text/summary.hpp"
#include "input/streams/file_source.hpp"
#include "settings/settings.hpp"

namespace ringscan {

/// The files of `input.streams`, opened, and what they decide. All calls are collective.
struct InputFiles {
  InputFiles(const Comm& comm, const Settings& given);
  InputFiles(const InputFiles&) = delete;
  InputFiles& operator=(const InputFiles&) = delete;

  /// If the settings ask for that, it fits the noise and has `options` weigh by it.
  std::vector<NoiseEstimate> weigh(const Comm& comm);
  Summary start_summary(const std::string& command) const;

  MapMakerOptions options;
  StreamsRequest request;
  StreamsSurvey survey;
  Settings settings;
  std::unique_ptr<FileSource> source;
};

}  // namespace ringscan
