// What the true beams, pointing and polarisers see more than the ideal ones. They are one effect with four
// lines in the budget, as together they make one reading of the sky. A beam's shape is a property of its
// `Detector`.
#include "simulate/effects/optics.hpp"

#include "simulate/effects/effect.hpp"
#include "simulate/effects/spin_average.hpp"

namespace ringscan {
namespace {

constexpr EffectKey kPointingOffset{
    .name = "pointing.offset_arcsec",
    .meaning = "Rms of each detector's constant error of pointing, along each axis",
    .range = {0, 7200},
    .needs = {needs_sky_or_dipole}};
constexpr EffectKey kPointingJitter{
    .name = "pointing.jitter_arcsec",
    .meaning = "Rms of each raw sample's own error of pointing, along each axis",
    .range = {0, 7200},
    .needs = {needs_sky_or_dipole}};
constexpr EffectKey kAngleError{.name = "pointing.angle_error_deg",
                                .meaning = "Rms of the constant error of each polariser's angle",
                                .range = {0, 90},
                                .needs = {needs_polarised_sky}};

Presence beam_presence(const Mission& mission) {
  const auto differs = [&](const Detector& each) {
    return !each.beam.is_round() || each.beam.fwhm_arcmin != mission.detectors.front().beam.fwhm_arcmin;
  };
  const bool is_on = mission.has_sky && mission.convolve && std::ranges::any_of(mission.detectors, differs);
  return is_on ? Presence::fixed : Presence::off;
}

Presence pointing_presence(const Mission& mission) {
  const double arcsec =
      mission.systematics.number(kPointingOffset) + mission.systematics.number(kPointingJitter);
  return mission.has_signal() && arcsec > 0 ? Presence::drawn : Presence::off;
}

Presence angle_presence(const Mission& mission) {
  const bool is_on =
      mission.has_sky && mission.sees_polarisation() && mission.systematics.number(kAngleError) > 0;
  return is_on ? Presence::drawn : Presence::off;
}

// Q and U leak into a map of I alone.
Presence leak_presence(const Mission& mission) {
  const bool is_on = mission.has_sky && mission.systematics.polarised_sky && !mission.grids.polarised;
  return is_on ? Presence::fixed : Presence::off;
}

// The constant errors that one detector draws in one realisation.
struct Misalignment {
  Misalignment(const Mission& mission, const Detector& detector, int64_t realisation) {
    std::array<float, 3> deviates{};
    fill_normal({mission.noise.seed, Draw::pointing_error, static_cast<std::uint32_t>(realisation),
                 detector.random_key()},
                0, deviates);
    const double rms_arcsec = mission.systematics.number(kPointingOffset);
    offset_arcsec = {rms_arcsec * deviates[0], rms_arcsec * deviates[1]};
    angle_deg = mission.systematics.number(kAngleError) * deviates[2];
  }

  std::vector<double> offset_arcsec;  ///< The two offsets lie along u and v, carried to the beam.
  double angle_deg;
};

// Returns the Gaussian that brings the mission's sky to a detector's own widths.
BeamModel own_gaussian(const Mission& mission, const Beam& beam) {
  const double longest = mission.smoothing_arcmin(beam.fwhm_arcmin * std::sqrt(beam.ellipticity));
  // A sky may hold a beam as wide as the short axis, and an ellipticity must stay finite.
  const double shortest =
      std::max(mission.smoothing_arcmin(beam.fwhm_arcmin / std::sqrt(beam.ellipticity)), 1e-3 * longest);
  return {.fwhm_arcmin = longest == shortest ? longest : std::sqrt(longest * shortest),
          .ellipticity = longest > 0 ? longest / shortest : 1,
          .efficiency = beam.polarisation_efficiency};
}

BeamModel true_beam(const Mission& mission, const Beam& beam, const BeamModel& round,
                    const ErrorSources& sources) {
  const bool is_shaped = includes(sources, "beam");
  BeamModel model = is_shaped && !beam.harmonics ? own_gaussian(mission, beam) : round;
  if (includes(sources, "pointing")) {
    // A ring's sample lies at the mean of its spins' jitter, and is blurred by the rest.
    model.blur = mission.systematics.number(kPointingJitter) * kArcsecond *
                 std::sqrt(1 - 1.0 / mission.scan.spins_per_ring);
  }
  if (!is_shaped || !beam.harmonics) return model;
  model.file = beam.harmonics.get();
  if (model.file->polarised) {
    model.polariser = (beam.polarisation_deg - beam_axis_deg(beam)) * kDegree;
    model.mirrored = mission.has_plate();
  }
  return model;
}

// The round beam's maps are read twice, so that their own errors cancel however small the effect is.
std::vector<SkyReading> readings_of_beam(const Mission& mission, const Beam& beam, double round_arcmin,
                                         const ErrorSources& sources, double angle_error_deg) {
  const double efficiency = beam.polarisation_efficiency;
  const BeamModel round{.fwhm_arcmin = round_arcmin, .efficiency = efficiency};
  const BeamModel truth = true_beam(mission, beam, round, sources);
  const bool displaced = includes(sources, "pointing");
  const bool polarised = mission.grids.polarised || includes(sources, "polarisation");
  // A plate mirrors the polariser's angle.
  const double turn = (mission.has_plate() ? -1 : 1) * angle_error_deg * kDegree;
  const std::complex<double> turned = polarised ? std::polar(1.0, -2 * turn) : 0;
  const double assumed = mission.grids.polarised ? 1 : 0;

  std::vector<SkyReading> readings;
  if (truth != round) readings.push_back({{round, truth, true, polarised}, displaced, 1, turned});
  const BeamFilter filter{.round = {round_arcmin}, .intensity = displaced, .polarisation = polarised};
  if (displaced) {
    readings.insert(readings.end(),
                    {{filter, true, 1, efficiency * turned}, {filter, false, -1, -efficiency * assumed}});
  } else if (turned != assumed) {
    readings.push_back({filter, false, 0, efficiency * (turned - assumed)});
  }
  return readings;
}

class Optics final : public Effect {
 public:
  explicit Optics(const EffectSetup& setup)
      : comm_(setup.comm),
        mission_(setup.mission),
        timeline_(setup.timeline),
        sources_(setup.sources),
        mispoints_(includes(sources_, "pointing")),
        is_drawn_(mispoints_ || includes(sources_, "angle")),
        jitter_arcsec_(mispoints_ ? mission_.systematics.number(kPointingJitter) : 0) {
    show(setup.sky);
  }

  void show(WholeSky* sky) override {
    convolution_.reset();
    started_ = {-1, Spins::all};
    if (sky == nullptr) return;
    convolution_.emplace(
        comm_, mission_, timeline_, *sky,
        mission_.many_realisations && is_drawn_ ? SkyUse::again : SkyUse::passes,
        Convolution::Shifts{[this](std::size_t number) { return shifts(number); }, jitter_arcsec_ > 0});
  }

  void start(int64_t realisation, Spins spins) override {
    const std::pair asked{is_drawn_ ? realisation : 0, jitter_arcsec_ > 0 ? spins : Spins::all};
    if (std::exchange(started_, asked) == asked) return;
    misalignments_.clear();
    shifted_ = SIZE_MAX;
    for (const Detector& detector : mission_.detectors)
      misalignments_.emplace_back(mission_, detector, realisation);
    convolution_->start({error_readings(mission_, sources_, realisation), numbers_of_shifts()});
  }

  void apply(const SampleBlock& block) override {
    for (const DetectorSamples& samples : block.detectors) {
      // The change is summed apart, so that T is rounded once.
      change_.resize(samples.size());
      std::fill_n(change_.data(), change_.size(), 0.0F);
      convolution_->add_to(samples.number(), change_);
      if (mission_.dipole && mispoints_) {
        convolution_->sightlines().turn_to(samples.number());
        convolution_->sightlines().add_dipole_change(shifts(samples.number()), change_);
      }
      for (std::size_t i = 0; i < change_.size(); ++i) samples.total[i] += change_[i];
    }
  }

  BeamAccuracy accuracy() const override { return convolution_ ? convolution_->accuracy() : BeamAccuracy(); }

 private:
  // Returns numbers that fix all that `shifts` gives.
  std::vector<double> numbers_of_shifts() const {
    std::vector<double> numbers;
    if (!mispoints_) return numbers;
    for (const Misalignment& each : misalignments_)
      std::ranges::copy(each.offset_arcsec, std::back_inserter(numbers));
    const std::uint64_t seed = mission_.noise.seed;
    numbers.insert(
        numbers.end(),
        {jitter_arcsec_, static_cast<double>(seed >> 32), static_cast<double>(seed & UINT32_MAX),
         static_cast<double>(started_.first), static_cast<double>(static_cast<int>(started_.second))});
    return numbers;
  }

  // Returns the errors of pointing as pairs in radians: one for each sample under jitter, else one for all.
  std::span<const float> shifts(std::size_t number) {
    if (std::exchange(shifted_, number) == number) return shifts_;
    const Segment& segment = timeline_.segments[number];
    const ScanStrategy& scan = mission_.scan;
    shifts_.resize(2 * (jitter_arcsec_ > 0 ? timeline_.samples_of(number).size() : 1));
    const std::vector<double>& offset_arcsec = misalignments_[segment.detector].offset_arcsec;
    for (std::size_t i = 0; i < shifts_.size(); ++i)
      shifts_[i] = static_cast<float>(offset_arcsec[i % 2] * kArcsecond);
    if (jitter_arcsec_ == 0) return shifts_;

    const auto [realisation, spins] = started_;
    const RandomStream stream{mission_.noise.seed, Draw::jitter, static_cast<std::uint32_t>(realisation),
                              mission_.detectors[segment.detector].random_key()};
    const std::span deviates = average_(spins, shifts_.size(), [&](const RingNoise& noise) {
      const int64_t first = 2 * segment.index * scan.samples_per_ring;
      fill_normal_across_parts(stream, first, noise.mean);
      if (!noise.half_difference.empty())
        fill_normal_across_parts(stream.with(Draw::jitter_difference, 0), first, noise.half_difference);
    });
    const auto jitter = static_cast<float>(jitter_arcsec_ * kArcsecond / std::sqrt(scan.spins_per_ring));
    for (std::size_t i = 0; i < shifts_.size(); ++i) shifts_[i] += jitter * deviates[i];
    return shifts_;
  }

  Comm comm_;
  const Mission& mission_;
  const Timeline& timeline_;
  ErrorSources sources_;
  bool mispoints_;
  bool is_drawn_;
  double jitter_arcsec_;
  std::optional<Convolution> convolution_;
  std::pair<int64_t, Spins> started_{-1, Spins::all};
  std::vector<Misalignment> misalignments_;
  SpinAverage average_;
  std::size_t shifted_ = SIZE_MAX;  ///< The segment that `shifts_` belongs to.
  Array<float> shifts_, change_;
};

}  // namespace

std::vector<std::vector<SkyReading>> error_readings(const Mission& mission, const ErrorSources& sources,
                                                    int64_t realisation) {
  const double round_arcmin = mission.smoothing_arcmin(mission.common_fwhm_arcmin());
  std::vector<std::vector<SkyReading>> readings(mission.detectors.size());
  for (std::size_t d = 0; d < readings.size() && mission.has_sky; ++d) {
    const Detector& detector = mission.detectors[d];
    const double angle_deg =
        includes(sources, "angle") ? Misalignment(mission, detector, realisation).angle_deg : 0;
    readings[d] = readings_of_beam(mission, detector.beam, round_arcmin, sources, angle_deg);
  }
  return readings;
}

bool has_jitter(const Mission& mission, const ErrorSources& sources) {
  return includes(sources, "pointing") && mission.systematics.number(kPointingJitter) > 0;
}

EffectDeclaration optics_effect() {
  const auto drawn_values = [](const Mission& mission, const Detector& detector, int64_t realisation) {
    const Misalignment drawn(mission, detector, realisation);
    std::vector<DrawnValue> values;
    if (pointing_presence(mission) != Presence::off) values.push_back({"offset_arcsec", drawn.offset_arcsec});
    if (angle_presence(mission) != Presence::off) values.push_back({"angle_error_deg", drawn.angle_deg});
    return values;
  };
  return {.kind = EffectKind::optical,
          .lines = {{"beam", beam_presence},
                    {"pointing", pointing_presence},
                    {"angle", angle_presence},
                    {"polarisation", leak_presence}},
          .keys = {&kPointingOffset, &kPointingJitter, &kAngleError},
          .make = make_effect<Optics>,
          .drawn_values = drawn_values};
}

}  // namespace ringscan
