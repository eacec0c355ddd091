#include "front/library/block_maker.hpp"

#include "simulate/effects/effect.hpp"

namespace ringscan {

Block BlockMaker::make(int64_t realisation, std::size_t segment, std::span<const float> total) {
  const Timeline& timeline = observation_.timeline();
  const ScanStrategy& scan = observation_.mission().scan;
  const Segment& own = timeline.segments[segment];
  lengths_.clear();
  timeline.for_each_baseline(segment,
                             [&](int64_t /*baseline*/, Slab part) { lengths_.push_back(part.size()); });
  observation_.place(segment, placement_);
  placement_.white.of_sample.resize(total.size(), placement_.white.sigma);
  const std::span sky = observation_.sky(segment);
  observation_.pointing().turn_to(segment, timeline.grid.frame);
  const auto [x, y, z] = observation_.pointing().directions();
  const double step = 2 * kPi / scan.samples_per_spin();
  const double first = scan.continuous() ? static_cast<double>(own.index * scan.samples_per_ring) * step : 0;
  return {realisation,
          own.detector,
          own.index,
          own.start_s,
          own.sample_time_s,
          own.spins,
          std::fmod(first, 2 * kPi),
          step,
          lengths_,
          placement_.pixel,
          x,
          y,
          z,
          placement_.q,
          placement_.u,
          placement_.white.of_sample,
          sky,
          total};
}

AddedEffect BlockMaker::effect_of(const std::string& name, EffectFunction function) {
  return {name,
          [this, name, function = std::move(function)](int64_t realisation, const Recording& recording) {
            const Block block = make(realisation, recording.number, recording.total);
            const auto place = [&] {
              return fmt::format("the effect '{}', in block {} of detector {}", name, block.index,
                                 block.detector);
            };
            added_.assign(block.total.size(), 0);
            try {
              function(block, added_);
            } catch (const std::exception& error) {
              throw Failure("{}: {}", place(), message_of(error));
            } catch (...) {
              throw Failure("{}: it threw an unknown exception", place());
            }
            for (std::size_t i = 0; i < added_.size(); ++i) {
              if (std::abs(added_[i]) <= 1e30) {
                recording.total[i] += static_cast<float>(added_[i]);
              } else if (block.pixels[i] >= 0) {
                throw InputError("{}: it adds {} to sample {}, which is not flagged", place(), added_[i], i);
              }
            }
          }};
}

}  // namespace ringscan
