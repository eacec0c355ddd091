#pragma once

#include "simulate/block.hpp"
#include "simulate/optics/convolution.hpp"

// An effect is one file of this folder, with a class that derives from `Effect` and a function that returns
// its `EffectDeclaration`, and one line of list.cpp. docs/architecture.md has a short one to follow, and
// tests/simulate/simulator_test.cpp has some with margins, coupled detectors and flags.
namespace ringscan {

/// What a simulator tells an effect when it makes it. The mission and the timeline outlive the effect, and
/// the sky lasts until `show`. The effect must copy whatever else it keeps.
struct EffectSetup {
  Comm comm;
  const Mission& mission;
  const ErrorSources& sources;               ///< The lines of the budget that this simulator makes.
  const Timeline& timeline;                  ///< The segments that this rank may ask of the effect.
  Slab rings;                                ///< The rings that this rank maps.
  std::span<const NoiseModel> noise_models;  ///< See `Mission::noise_models`.
  /// An optical effect convolves the sky's a_lm from here. It is null in a job that only reads the pixels of
  /// a map.
  WholeSky* sky;
};

/// Something that changes what the satellite records. What it does to a block may depend on the realisation,
/// the spins and the samples that it is given, but not on the rank or on the blocks that came before.
class Effect {
 public:
  virtual ~Effect() = default;

  /// Draws what holds for a whole realisation. All ranks call it together, before that realisation's blocks.
  virtual void start(int64_t /*realisation*/, Spins /*spins*/) {}
  /// Changes the `total` of each detector of a block. Blocks come mostly in the order of time, and may come
  /// again. No other rank takes part.
  virtual void apply(const SampleBlock& block) = 0;
  /// Replaces the setup's sky, before the next `start`. With null, the effect lets go of what it has of the
  /// old.
  virtual void show(WholeSky* /*sky*/) {}
  /// Tells how well an effect that convolves the sky does so in the realisation that it has started.
  virtual BeamAccuracy accuracy() const { return {}; }

  // An effect that only adds noise may also draw it as sums, which `apply` must then give to the samples.
  /// Tells whether `sums` serves any segment at all.
  virtual bool draws_sums() const { return false; }
  /// Tells whether `sums` serves a segment, which must not depend on the realisation.
  virtual bool is_summed(const SegmentGeometry& /*segment*/) const { return false; }
  /// Returns what `apply` would add to `total` and `white`, as `SummedNoise::sums` describes it.
  virtual std::span<const float> sums(const SegmentGeometry& /*segment*/, const PassageList& /*passages*/) {
    return {};
  }
};

/// Serves as `EffectDeclaration::make` for a class that is constructed from the setup.
template <class Class>
std::unique_ptr<Effect> make_effect(const EffectSetup& setup) {
  return std::make_unique<Class>(setup);
}

/// Returns random numbers that depend on `run.seed`, the realisation and two names alone. `purpose` says what
/// they are for, such as "glitch sizes", and `owner` is the name of a detector or of a group of them. Number
/// the deviates from `SegmentGeometry::first_sample`, so that they do not depend on how a scan is cut.
inline RandomStream effect_random(const Mission& mission, std::string_view purpose, std::string_view owner,
                                  int64_t realisation) {
  return {mission.noise.seed ^ random_key_of(purpose), Draw::white, static_cast<std::uint32_t>(realisation),
          random_key_of(owner)};
}

/// Returns random numbers that depend on `flags.seed` and the two names alone. They serve for what decides
/// flags, such as the times of glitches, which must be the same in every realisation of a scan.
inline RandomStream flag_random(const Mission& mission, std::string_view purpose, std::string_view owner) {
  return {mission.flags.seed ^ random_key_of(purpose), Draw::flagged_samples, 0, random_key_of(owner)};
}

}  // namespace ringscan
