#pragma once

#include "io/settings.hpp"
#include "mapping/binner.hpp"
#include "simulation/correlated_noise.hpp"

namespace ringscan {

/// The model of each detector's correlated noise, then that of the common mode. Throws `InputError`.
std::vector<NoiseModel> noise_models(const Settings& settings);

/// Makes the streams T and W of one realisation after another, a segment at a time.
class StreamSimulator {
 public:
  /// `samples` and `sky` must outlive it. Collective.
  StreamSimulator(const Comm& comm, const Settings& settings, Slab rings, const Samples& samples,
                  std::span<const float> sky);

  /// Which spins of each ring are averaged. The halves need `Split::half_ring` in the settings.
  enum class Spins { all, first_half, second_half };

  /// Collective.
  void start(int64_t realisation, Spins spins = Spins::all);
  /// T, then W, valid until the next call. Segments are asked for in order.
  SegmentValues<float> operator()(std::size_t segment);

  const std::vector<NoiseModel>& models() const { return models_; }

 private:
  void draw_correlated(CorrelatedNoise& source, int64_t ring, Array<float>& noise);
  void add_half_difference(Array<float>& noise) const;

  const Samples& samples_;
  std::span<const float> sky_;
  std::vector<Detector> detectors_;
  std::vector<NoiseModel> models_;
  std::vector<std::unique_ptr<CorrelatedNoise>> sources_;  ///< Like `models_`.
  float common_sigma_ = 0;
  float sky_gain_;  ///< The relative rise of the noise for each kelvin of local sky.
  RandomStream stream_;
  Spins spins_ = Spins::all;
  // Noise of one ring. The first two become the streams.
  Array<float> white_, correlated_, common_, half_difference_;
};

}  // namespace ringscan
