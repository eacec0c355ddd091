#include "analyse/noise_fit/whittle.hpp"

namespace ringscan {

bool Whittle::Trial::frees(std::size_t parameter) const {
  constexpr std::array<Parameter, kCount> kBelongsTo{kScale, kKnee, kKnee, kPole, kFilter, kFilter};
  return std::isfinite(at[kBelongsTo[parameter]]);
}

Whittle::Whittle(const PowerBands& bands, const NoiseSpectrum& fixed, const TwinBands* twins)
    : fixed_(fixed) {
  std::vector<double> ratios(bands.size(), 1);
  for (std::size_t b = 0; b < bands.size() && twins != nullptr; ++b) {
    if (bands[b].modes > 0) ratios[b] = twins->power(b) / band_model(twins->model, twins->roll_off, bands[b]);
  }
  for (std::size_t b = 0; b < bands.size(); ++b) {
    if (bands[b].modes == 0) continue;
    // A band with few modes shares the response of its neighbours.
    constexpr double kEnoughModes = 400;
    double modes = 0, sum = 0;
    for (std::size_t reach = 0; reach < bands.size() && modes < kEnoughModes; ++reach) {
      for (const std::size_t other : {b - reach, b + reach + 1}) {
        if (other >= bands.size() || bands[other].modes == 0 ||
            (bands[other].step_s > 0) != (bands[b].step_s > 0))
          continue;
        modes += bands[other].modes;
        sum += bands[other].modes * ratios[other];
        if (modes >= kEnoughModes) break;
      }
    }
    const double response = sum / modes;
    // Modes are lost with the power, and power that comes from elsewhere says nothing of the model.
    const double informative = response < 1 ? response : 1 / (response * response);
    const double spread = 1 + (twins != nullptr ? twins->scatter(b) : 0);
    terms_.push_back({b, bands[b], informative * bands[b].modes / (2 * spread), bands[b].power / response,
                      ratios[b] / response});
    lowest_ = std::min(lowest_, std::log(bands[b].frequency_hz));
    highest_ = std::max(highest_, std::log(bands[b].frequency_hz));
  }
  lowest_ = std::max(lowest_ - 2, std::log(1.01 * fixed.fmin_hz));
  highest_ = std::max(highest_ + 3, lowest_);
}

DetectorNoise Whittle::noise_of(const Parameters& at) const {
  return {std::exp(at[kScale]),
          {std::exp(at[kKnee]), at[kSlope], std::isinf(at[kKnee]) ? 0 : fixed_.fmin_hz, fixed_.drift_hz}};
}

Whittle::Trial Whittle::evaluated(Trial trial) const {
  constexpr double kLeastSlope = 0.2, kMostSlope = 4, kLeastOrder = 2, kMostOrder = 30;
  Parameters& at = trial.at;
  for (const Parameter frequency : {kKnee, kPole, kFilter}) {
    if (trial.frees(frequency)) at[frequency] = std::clamp(at[frequency], lowest_, highest_);
  }
  at[kSlope] = std::clamp(at[kSlope], kLeastSlope, kMostSlope);
  at[kOrder] = std::clamp(at[kOrder], kLeastOrder, kMostOrder);
  at[kScale] = 0;
  double seen = 0, expected = 0, logarithms = 0;
  const DetectorNoise noise = noise_of(at);
  const RollOff roll_off = roll_off_of(at);
  for (const Term& term : terms_) {
    const double shape = band_model(noise, roll_off, term.band);
    seen += term.weight * term.power / shape;
    expected += term.weight * term.expected;
    logarithms += term.weight * term.expected * std::log(shape);
  }
  at[kScale] = std::log(seen / expected) / 2;
  trial.misfit = 2 * at[kScale] * expected + logarithms;
  return trial;
}

Whittle::Parameters Whittle::slopes(const Trial& trial, const PowerBand& band) const {
  constexpr double kStep = 1e-5;
  const double here = model(trial.at, band);
  Parameters change{2};
  for (std::size_t k = kKnee; k < kCount; ++k) {
    if (!trial.frees(k)) continue;
    Parameters moved = trial.at;
    moved[k] += kStep;
    change[k] = std::log(model(moved, band) / here) / kStep;
  }
  return change;
}

NormalEquations<Whittle::kCount> Whittle::derivatives(const Trial& trial) const {
  // A weak prior keeps the matrix positive where the data say nothing of a parameter.
  constexpr double kPrior = 1e-3;
  NormalEquations<kCount> equations;
  for (std::size_t k = kKnee; k < kCount; ++k) equations.add_prior(k, kPrior);
  for (const Term& term : terms_)
    equations.add(slopes(trial, term.band), term.power / model(trial.at, term.band) - term.expected,
                  term.weight);
  return equations;
}

Whittle::Trial Whittle::climb(Trial from) const {
  constexpr int kMostRounds = 200, kMostHalvings = 12;
  constexpr double kNoGain = 1e-9;
  Trial best = evaluated(from);
  for (int round = 0; round < kMostRounds; ++round) {
    const Parameters step = derivatives(best).solution();
    const double before = best.misfit;
    for (int halvings = 0; halvings < kMostHalvings && best.misfit == before; ++halvings) {
      Trial next = best;
      for (std::size_t k = kKnee; k < kCount; ++k) next.at[k] += std::ldexp(step[k], -halvings);
      next = evaluated(next);
      if (next.misfit < before) best = next;
    }
    if (!(best.misfit < before - kNoGain)) break;
  }
  return best;
}

Whittle::Trial Whittle::search(std::span<const double> poles) const {
  Trial best;
  for (const double pole : poles) {
    for (int knee = 0; lowest_ + knee <= highest_; ++knee) {
      for (const double slope : {0.7, 1.3, 2.0}) {
        const Trial trial = evaluated({{0, lowest_ + knee, slope, pole, INFINITY, 4}});
        if (trial.misfit < best.misfit) best = trial;
      }
    }
  }
  return climb(best);
}

}  // namespace ringscan
