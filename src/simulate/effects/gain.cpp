#include "simulate/effects/effects.hpp"

namespace ringscan {
namespace {

// A Gaussian process of variance 1 and correlation exp(-t^2 / 2), with t in units of the drift's time. It is
// white noise at even knots under a Gaussian kernel, and straight between finer nodes.
class Drift {
 public:
  static constexpr double kNodeStep = 1.0 / 32;

  Drift(const Mission& mission, const Detector& detector, int64_t realisation)
      : stream_{mission.noise.seed, Draw::gain_drift, static_cast<std::uint32_t>(realisation),
                detector.random_key()},
        nodes_a_second_(1 / (kNodeStep * mission.systematics.drift_days * kDaySeconds)) {}

  double mean(double start_s, double end_s) {
    const auto steps = static_cast<int64_t>(std::ceil((end_s - start_s) * nodes_a_second_ / 4));
    double sum = 0;
    for (int64_t k = 0; k < steps; ++k)
      sum += at(std::lerp(start_s, end_s, (static_cast<double>(k) + 0.5) / static_cast<double>(steps)));
    return sum / static_cast<double>(steps);
  }

  double at(double time_s) {
    const double nodes = time_s * nodes_a_second_;
    const auto below = static_cast<int64_t>(nodes);
    if (std::exchange(below_, below) != below) ends_ = {node(below), node(below + 1)};
    return std::lerp(ends_[0], ends_[1], nodes - static_cast<double>(below));
  }

 private:
  double node(int64_t number) const {
    constexpr double kKnotStep = 0.5;
    constexpr int kReach = 9;  // In knots. The first lies this far before the mission.
    const double knots = static_cast<double>(number) * kNodeStep / kKnotStep;
    const auto first = static_cast<int64_t>(knots);
    std::array<float, 2 * kReach + 1> deviates{};
    fill_normal(stream_, first, deviates);
    double sum = 0;
    for (int k = 0; k < std::ssize(deviates); ++k)
      sum +=
          deviates[k] * std::exp(-std::pow(kKnotStep * (knots - static_cast<double>(first + k - kReach)), 2));
    return sum * std::sqrt(kKnotStep / std::sqrt(kPi / 2));
  }

  RandomStream stream_;
  double nodes_a_second_;
  int64_t below_ = -1;
  std::array<double, 2> ends_{};
};

class Gain final : public Effect {
 public:
  explicit Gain(const Mission& mission) : mission_(mission) {}

  void start(int64_t realisation, Spins spins) override {
    spins_ = spins;
    constants_.clear();
    drifts_.clear();
    for (const Detector& detector : mission_.detectors) {
      constants_.push_back(
          DrawnErrors(mission_.systematics, detector, mission_.noise.seed, realisation).gain);
      drifts_.emplace_back(mission_, detector, realisation);
    }
  }

  void apply(const Recording& recording) override {
    const Segment& segment = recording.segment;
    const double size = mission_.systematics.gain_drift, constant = constants_[segment.detector];
    Drift& drift = drifts_[segment.detector];
    if (size > 0 && mission_.scan.continuous()) {
      const int64_t first = segment.index * mission_.scan.samples_per_ring;
      for (int64_t i = 0; i < std::ssize(recording.total); ++i) {
        const double time_s = static_cast<double>(first + i) * segment.sample_time_s;
        recording.total[i] =
            static_cast<float>(constant * (1 + size * drift.at(time_s)) * recording.total[i]);
      }
      return;
    }
    // A ring has the mean gain of the spins that it averages.
    const auto half = [&](int which) {
      const double half_s = mission_.scan.ring_time_s() / 2, start_s = segment.start_s + which * half_s;
      return size > 0 ? size * drift.mean(start_s, start_s + half_s) : 0;
    };
    const double gain =
        constant *
        (1 + (half(spins_ == Spins::second_half ? 1 : 0) + half(spins_ == Spins::first_half ? 0 : 1)) / 2);
    for (float& value : recording.total) value = static_cast<float>(gain * value);
  }

 private:
  const Mission& mission_;
  Spins spins_ = Spins::all;
  std::vector<double> constants_;
  std::vector<Drift> drifts_;
};

}  // namespace

std::vector<double> true_gains(const Mission& mission, int64_t realisation, std::span<const double> edges_s) {
  const Systematics& sizes = mission.systematics;
  std::vector<double> gains;
  for (const Detector& detector : mission.detectors) {
    const double constant = DrawnErrors(sizes, detector, mission.noise.seed, realisation).gain;
    Drift drift(mission, detector, realisation);
    for (std::size_t k = 1; k < edges_s.size(); ++k)
      gains.push_back(
          constant *
          (1 + (sizes.gain_drift > 0 ? sizes.gain_drift * drift.mean(edges_s[k - 1], edges_s[k]) : 0)));
  }
  return gains;
}

std::unique_ptr<Effect> make_gain(const Mission& mission, Causes causes) {
  return causes.has(Cause::gain) ? std::make_unique<Gain>(mission) : nullptr;
}

}  // namespace ringscan
