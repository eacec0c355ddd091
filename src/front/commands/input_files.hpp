#pragma once

#include "analyse/fitted_noise.hpp"
#include "io/streams/file_source.hpp"
#include "io/text/summary.hpp"
#include "run/settings/settings.hpp"

namespace ringscan {

/// The files of `input.streams`, opened, and what they decide. All calls are collective.
struct InputFiles {
  InputFiles(const Comm& comm, const Settings& given);
  InputFiles(const InputFiles&) = delete;
  InputFiles& operator=(const InputFiles&) = delete;

  /// If the settings ask for that, it fits the noise and has `options` weigh by it. Otherwise it fits only
  /// the spectra that the gains' errors need and that nothing states.
  std::vector<NoiseEstimate> weigh(const Comm& comm);
  /// Keeps the stated weights. Each knee moves to where it gives the fitted power beside a stated white
  /// level.
  void take_spectra(std::span<const DetectorNoise> fitted);
  Summary start_summary(const std::string& command) const;

  MapMakerOptions options;
  StreamsRequest request;
  StreamsSurvey survey;
  Settings settings;
  std::unique_ptr<FileSource> source;

 private:
  std::vector<NoiseEstimate> fit(const Comm& comm, MapMakerOptions& weighed);

  bool gains_need_spectra_;
};

}  // namespace ringscan
