#include "analyse/noise_fit/spectrum_fit.hpp"

#include <numeric>

#include "analyse/noise_fit/whittle.hpp"

namespace ringscan {
namespace {

// Where less than this share of the power passes, a filter counts as closed.
constexpr double kStopBand = 0.1;

// Chooses the simplest model that describes a detector's bands, and the bands that any model can describe.
class ModelChoice {
 public:
  using Trial = Whittle::Trial;
  using Term = Whittle::Term;

  ModelChoice(const PowerBands& bands, const NoiseSpectrum& fixed, const TwinBands* twins)
      : whittle_(bands, fixed, twins),
        all_terms_(whittle_.terms()),
        band_count_(bands.size()),
        twins_(twins) {}

  SpectrumFit fit() {
    constexpr std::size_t kFewestBands = 8;
    choose_model();
    while (terms().size() > kFewestBands &&
           (leave_out_stop_band() || leave_out_line() || leave_out_shoulder()))
      choose_model();
    return result();
  }

 private:
  const std::vector<Term>& terms() const { return whittle_.terms(); }
  double passed(const Term& term) const {
    return Whittle::roll_off_of(best_.at).passed(term.band.frequency_hz);
  }
  /// What a band measures over what the model expects of it.
  double ratio(const Term& term) const {
    return term.power / (term.expected * whittle_.model(best_.at, term.band));
  }

  double chi2() const {
    double sum = 0;
    for (const Term& term : terms()) sum += term.weight * std::pow(term.expected * (ratio(term) - 1), 2);
    return sum / static_cast<double>(terms().size());
  }
  bool is_poor() const { return chi2() > 1 + 4 * std::sqrt(2 / static_cast<double>(terms().size())); }

  /// Returns the best fit with a time constant, unless a steeper filter, or the two together, lower the
  /// misfit by what is `significant`.
  Trial best_roll_off(double significant) const {
    const auto climb_with = [&](Trial from, double pole, double filter) {
      from.at[Whittle::kPole] = pole;
      from.at[Whittle::kFilter] = filter;
      return whittle_.climb(from);
    };
    const auto better = [](const Trial& one, const Trial& other) {
      return one.misfit < other.misfit ? one : other;
    };
    const double top = std::log(terms().back().band.frequency_hz);
    Trial chosen = climb_with(best_, top + 1, INFINITY);
    if (is_poor())
      chosen = better(chosen, whittle_.search(std::array{top, top - 1, top - 2, top - 3, top - 4}));
    if (!is_poor() && best_.misfit - chosen.misfit < significant / 4) return chosen;

    const double pole = chosen.at[Whittle::kPole];
    const Trial steep = better(climb_with(chosen, INFINITY, pole), climb_with(best_, INFINITY, top));
    const double filter = steep.at[Whittle::kFilter];
    const Trial both = better(climb_with(chosen, pole, top), climb_with(steep, filter + 0.5, filter + 0.3));
    // The steep filter has one parameter more than the time constant, and the two together have two more.
    double least = chosen.misfit;
    for (const auto& [other, cost] : {std::pair{steep, significant / 2}, std::pair{both, significant}}) {
      if (other.misfit + cost < least) chosen = other;
      least = std::min(least, other.misfit + cost);
    }
    return chosen;
  }

  void choose_model() {
    // A further part of the model gains that much by chance once in thousands.
    constexpr double kSignificant = 8;
    best_ = whittle_.search(std::array<double, 1>{INFINITY});

    // A roll-off that the twins have is kept more readily, lest the rounds take it up and drop it in turn.
    const Trial filtered = best_roll_off(kSignificant);
    const bool is_known = twins_ != nullptr && twins_->roll_off.exists();
    const bool gains_enough = best_.misfit - filtered.misfit > (is_known ? 1 : 1.5) * kSignificant;
    // Gaps and the map mimic a mild roll-off, which only twins can tell from a true one.
    const bool is_deep =
        Whittle::roll_off_of(filtered.at).passed(all_terms_.back().band.frequency_hz) < kStopBand;
    if (gains_enough && (twins_ != nullptr || is_deep)) best_ = filtered;

    Trial white = best_;
    white.at[Whittle::kKnee] = -std::numeric_limits<double>::infinity();
    white.at[Whittle::kSlope] = 1;
    white = whittle_.climb(white);
    if (white.misfit - best_.misfit < kSignificant) best_ = white;
  }

  // What is left beyond a filter says little of the noise before it, and much of rounding and leakage.
  bool leave_out_stop_band() {
    if (passed(terms().back()) >= kStopBand) return false;
    whittle_.leave_out(terms().size() - 1);
    return true;
  }

  // A filter of another shape than the model's is still flat further down.
  bool leave_out_shoulder() {
    constexpr double kFlat = 0.98;
    if (passed(terms().back()) >= kFlat || !is_poor()) return false;
    whittle_.leave_out(terms().size() - 1);
    return true;
  }

  // A line that is too weak or too slow to show in one segment still lifts its band above its neighbours.
  bool leave_out_line() {
    constexpr double kLeastExcess = 1.03, kFlat = 0.9;
    double highest = 25;  // A line must stand out by five standard deviations.
    std::optional<std::size_t> line;
    for (std::size_t k = 0; k < terms().size(); ++k) {
      const Term& term = terms()[k];
      double sides = 0, logarithms = 0, variances = 0;
      for (const std::size_t j : {k - 1, k + 1}) {
        if (j >= terms().size() || (terms()[j].band.step_s > 0) != (term.band.step_s > 0)) continue;
        ++sides;
        logarithms += std::log(ratio(terms()[j]));
        variances += 1 / terms()[j].weight;
      }
      const double own = ratio(term), excess = std::log(own) - logarithms / sides;
      if (sides == 0 || own < 1 || excess < std::log(kLeastExcess)) continue;
      const double height = std::min(2 * term.weight * (own - 1 - std::log(own)),
                                     excess * excess / (1 / term.weight + variances / (sides * sides)));
      if (height > highest) line = k;
      highest = std::max(highest, height);
    }
    if (!line) return false;
    const Term& term = terms()[*line];
    if (std::isnan(line_hz_) && passed(term) > kFlat) line_hz_ = term.band.frequency_hz;
    whittle_.leave_out(*line);
    return true;
  }

  SpectrumFit result() const {
    SpectrumFit fit{.noise = whittle_.noise_of(best_.at),
                    .roll_off = Whittle::roll_off_of(best_.at),
                    .power = std::vector<double>(band_count_, NAN),
                    .model = std::vector<double>(band_count_, NAN),
                    .influences = std::vector<BandInfluence>(band_count_),
                    .chi2 = chi2(),
                    .line_hz = line_hz_};
    const NormalEquations<Whittle::kCount> equations = whittle_.derivatives(best_);
    std::array<Whittle::Parameters, 3> covariances{};
    for (std::size_t k = 0; k < fit.errors.size(); ++k) {
      covariances[k] = equations.covariances(k);
      fit.errors[k] = best_.frees(k) ? std::sqrt(covariances[k][k]) : NAN;
    }
    for (const Term& term : terms()) {
      const Whittle::Parameters slopes = whittle_.slopes(best_, term.band);
      BandInfluence& influence = fit.influences[term.number];
      for (std::size_t k = 0; k < fit.errors.size() && best_.frees(k); ++k) {
        const double step = std::inner_product(slopes.begin(), slopes.end(), covariances[k].begin(), 0.0);
        influence.pull[k] = term.weight * step / fit.errors[k];
        influence.share[k] = influence.pull[k] * influence.pull[k] / term.weight;
      }
    }
    for (const Term& term : all_terms_) {
      const double model = fit.model[term.number] = whittle_.model(best_.at, term.band);
      fit.power[term.number] = term.power - (term.expected - 1) * model;
    }
    return fit;
  }

  Whittle whittle_;
  std::vector<Term> all_terms_;
  std::size_t band_count_;
  const TwinBands* twins_;
  Trial best_;
  double line_hz_ = NAN;
};

}  // namespace

SpectrumFit fit_spectrum(const PowerBands& bands, const NoiseSpectrum& fixed, const TwinBands* twins) {
  return ModelChoice(bands, fixed, twins).fit();
}

}  // namespace ringscan
