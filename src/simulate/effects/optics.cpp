#include "simulate/effects/effects.hpp"
#include "simulate/effects/spin_average.hpp"

namespace ringscan {
namespace {

// Beams, pointing and polarisers are one effect, as together they make one reading of the sky.
class Optics final : public Effect {
 public:
  Optics(const Comm& comm, const Mission& mission, const Timeline& timeline, WholeSky& sky, Causes causes)
      : mission_(mission),
        timeline_(timeline),
        causes_(causes),
        convolution_(comm, mission, timeline, sky, mission.many_realisations && is_drawn(),
                     {[this](std::size_t k) { return shifts(k); }, jitters()}) {}

  void start(int64_t realisation, Spins spins) override {
    const std::pair asked{is_drawn() ? realisation : 0, jitters() ? spins : Spins::all};
    if (std::exchange(started_, asked) == asked) return;
    drawn_.clear();
    shifted_ = SIZE_MAX;
    for (const Detector& detector : mission_.detectors)
      drawn_.emplace_back(mission_.systematics, detector, mission_.noise.seed, realisation);
    convolution_.start(error_readings(mission_, causes_, realisation));
  }

  void apply(const Recording& recording) override {
    // Summed apart, so that T is rounded once.
    change_.assign(recording.total.size(), 0);
    convolution_.add_to(recording.number, change_);
    if (mission_.dipole && causes_.has(Cause::pointing)) {
      convolution_.sightlines().turn_to(recording.number);
      convolution_.sightlines().add_dipole_change(shifts(recording.number), change_);
    }
    for (std::size_t i = 0; i < change_.size(); ++i) recording.total[i] += change_[i];
  }

  BeamAccuracy accuracy() const override { return convolution_.accuracy(); }

 private:
  bool is_drawn() const { return causes_.has(Cause::pointing) || causes_.has(Cause::angle); }

  bool jitters() const { return causes_.has(Cause::pointing) && mission_.systematics.jitter_arcsec > 0; }

  std::span<const float> shifts(std::size_t number) {
    if (std::exchange(shifted_, number) == number) return shifts_;
    const Segment& segment = timeline_.segments[number];
    const ScanStrategy& scan = mission_.scan;
    const auto jitter =
        static_cast<float>(mission_.systematics.jitter_arcsec * kArcsecond / std::sqrt(scan.spins_per_ring));
    shifts_.resize(2 * (jitters() ? timeline_.samples_of(number).size() : 1));
    for (std::size_t i = 0; i < shifts_.size(); ++i)
      shifts_[i] = static_cast<float>(drawn_[segment.detector].offset_arcsec[i % 2] * kArcsecond);
    if (!jitters()) return shifts_;

    const auto [realisation, spins] = started_;
    const RandomStream stream{mission_.noise.seed, Draw::jitter, static_cast<std::uint32_t>(realisation),
                              mission_.detectors[segment.detector].random_key()};
    const std::span deviates = average_(spins, shifts_.size(), [&](const RingNoise& noise) {
      const int64_t first = 2 * segment.index * scan.samples_per_ring;
      fill_normal_across_parts(stream, first, noise.mean);
      if (!noise.half_difference.empty())
        fill_normal_across_parts(stream.with(Draw::jitter_difference, 0), first, noise.half_difference);
    });
    for (std::size_t i = 0; i < shifts_.size(); ++i) shifts_[i] += jitter * deviates[i];
    return shifts_;
  }

  const Mission& mission_;
  const Timeline& timeline_;
  Causes causes_;
  Convolution convolution_;
  std::pair<int64_t, Spins> started_{-1, Spins::all};
  std::vector<DrawnErrors> drawn_;
  SpinAverage average_;
  std::size_t shifted_ = SIZE_MAX;  ///< The segment of `shifts_`.
  Array<float> shifts_, change_;
};

}  // namespace

std::unique_ptr<Effect> make_optics(const Comm& comm, const Mission& mission, const Timeline& timeline,
                                    WholeSky* sky, Causes causes) {
  return causes.are_optical() ? std::make_unique<Optics>(comm, mission, timeline, *sky, causes) : nullptr;
}

}  // namespace ringscan
