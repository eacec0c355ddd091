#include "simulation/sky_sampling.hpp"

#include <algorithm>
#include <limits>
#include <optional>

#include "core/log.hpp"
#include "parallel/exchange.hpp"
#include "parallel/pixel_set.hpp"
#include "scan/ring.hpp"

namespace ringscan {
namespace {

// The spin phases, relative to a sample's own, at which it reads the sky.
std::vector<double> reading_phases(const Settings& settings, const Grid& sky_grid, bool along_arcs) {
  if (!along_arcs) return {0};
  const double arc = 2 * kPi / settings.scan.samples_per_ring;
  const int count = static_cast<int>(std::clamp(std::ceil(2 * arc / pixel_size(sky_grid)), 3.0, 64.0));
  // Spread a little wider than the midpoints, so that their variance is exactly the arc's.
  const double step = arc / std::sqrt(count * count - 1.0);
  std::vector<double> phases(count);
  for (int k = 0; k < count; ++k) phases[k] = (k - (count - 1) / 2.0) * step;
  return phases;
}

// Each batch makes a pass over a bit for every pixel, so finer skies take longer batches.
int64_t rings_per_batch(const Grid& sky_grid, int64_t readings_per_ring) {
  return std::max<int64_t>(1, std::max<int64_t>(1 << 20, sky_grid.pixel_count() / 16) / readings_per_ring);
}

// Fetches the values of `pixels` from their owners, and turns each pixel into its row of the result.
Array<float> fetch(const Comm& comm, const SkySlab& sky, std::span<int32_t> pixels) {
  const Array<int32_t> wanted = renumber_pixels(pixels, sky.grid.pixel_count());
  std::vector<int64_t> counts(comm.size());
  for (int rank = 0; rank < comm.size(); ++rank) {
    const Slab slab = even_slab(sky.grid.pixel_count(), rank, comm.size());
    counts[rank] = std::ranges::lower_bound(wanted, slab.end) - std::ranges::lower_bound(wanted, slab.begin);
  }
  const BucketExchange exchange(comm, counts);
  const Array<int32_t> asked = exchange.send(wanted);

  const int64_t first = comm.slab_of(sky.grid.pixel_count()).begin;
  Array<float> answers(asked.size() * sky.components);
  for (std::size_t i = 0; i < asked.size(); ++i) {
    for (int c = 0; c < sky.components; ++c) {
      answers[i * sky.components + c] = sky.values[(asked[i] - first) * sky.components + c];
    }
  }
  Array<float> values = exchange.reply(answers, sky.components);
  values.resize(values.size() + sky.components, std::numeric_limits<float>::quiet_NaN());  // A flag's row.
  return values;
}

// One detector's ring at one of the reading phases.
struct Reading {
  int64_t first_sample = 0;
  BeamTrack track;
  double efficiency = 1;
};

// The track of a beam that is polarised along its motion.
BeamTrack along_motion(const Circle& direction) {
  const double radius = norm(direction.cosine);
  const Vec3 axis = normalised(cross(direction.cosine, direction.sine));
  const double slope = -dot(direction.centre, axis) / radius;
  return {direction,
          {{}, (1 / radius) * direction.sine, (-1 / radius) * direction.cosine},
          {radius * axis, slope * direction.cosine, slope * direction.sine}};
}

// Sets samples from a sky, or adds a term of the smearing to them.
class SkyReader {
 public:
  SkyReader(const SkyView& view, const SkySlab& sky, bool along_arcs, std::optional<SmearingTerm> term)
      : view_(view),
        settings_(view.settings),
        pointing_(view.pointing),
        sky_(sky),
        term_(term),
        length_(settings_.scan.samples_per_ring),
        phases_(reading_phases(settings_, sky.grid, along_arcs)),
        as_pointed_(sky.grid == pointing_.grid && phases_.size() == 1),
        sampler_(settings_.scan.samples_per_ring),
        q_(length_),
        u_(length_),
        motion_q_(term ? length_ : 0),
        motion_u_(term ? length_ : 0) {}

  void read(std::span<const int> detectors) {
    const Slab rings = view_.rings;
    const int64_t step = rings_per_batch(sky_.grid, std::ssize(phases_) * length_ * std::ssize(detectors));
    const int64_t batches = view_.comm.max((rings.size() + step - 1) / step);
    Progress progress(term_ ? "smearing the sky" : "reading the sky", batches);
    for (int64_t batch = 0; batch < batches; ++batch) {
      const int64_t begin = rings.begin + batch * step;
      read_batch(overlap({begin, begin + step}, rings), detectors);
      progress.advance();
    }
  }

 private:
  void read_batch(Slab batch, std::span<const int> detectors) {
    std::vector<Reading> readings;
    for (int64_t ring = batch.begin; ring < batch.end; ++ring) {
      for (const int detector : detectors) {
        const Beam& beam = settings_.detectors[detector].beam;
        const BeamTrack track = beam_track(settings_.scan, beam, ring, sky_.grid.frame);
        const int64_t first =
            ((ring - view_.rings.begin) * std::ssize(settings_.detectors) + detector) * length_;
        if (!term_) std::ranges::fill(view_.signal.subspan(first, length_), 0.0F);
        for (const double phase : phases_)
          readings.push_back({first, track.advanced(phase), beam.polarisation_efficiency});
      }
    }
    rows_.resize(readings.size() * length_);
    for (std::size_t r = 0; r < readings.size(); ++r)
      point(readings[r], std::span(rows_).subspan(r * length_, length_));
    const Array<float> values = fetch(view_.comm, sky_, rows_);
    for (std::size_t r = 0; r < readings.size(); ++r) {
      float* signal = &view_.signal[readings[r].first_sample];
      if (term_) {
        add_term(*term_, readings[r], &rows_[r * length_], values.data(), signal);
      } else {
        add(readings[r], &rows_[r * length_], values.data(), signal);
      }
    }
  }

  void point(const Reading& reading, std::span<int32_t> pixels) {
    if (as_pointed_) {
      std::copy_n(&pointing_.pixel[reading.first_sample], length_, pixels.begin());
    } else {
      sky_.grid.pixels(sampler_.directions(reading.track.direction), pixels);
    }
  }

  void add(const Reading& reading, const int32_t* rows, const float* values, float* signal) {
    const auto weight = static_cast<float>(sky_.to_output_units / phases_.size());
    if (sky_.components == 1) {
      for (int64_t l = 0; l < length_; ++l) signal[l] += weight * values[rows[l]];
      return;
    }
    if (!as_pointed_) sampler_.stokes_weights(reading.track, reading.efficiency, q_, u_);
    const float* q = as_pointed_ ? &pointing_.q[reading.first_sample] : q_.data();
    const float* u = as_pointed_ ? &pointing_.u[reading.first_sample] : u_.data();
    for (int64_t l = 0; l < length_; ++l) {
      const float* stokes = values + int64_t{3} * rows[l];
      signal[l] += weight * (stokes[0] + q[l] * stokes[1] + u[l] * stokes[2]);
    }
  }

  void add_term(SmearingTerm term, const Reading& reading, const int32_t* rows, const float* values,
                float* signal) {
    if (term.polarised) {
      sampler_.stokes_weights(reading.track, reading.efficiency, q_, u_);
    } else {
      std::ranges::fill(q_, 1.0F);
      std::ranges::fill(u_, 0.0F);
    }
    if (term.order != 0)
      sampler_.stokes_weights(along_motion(reading.track.direction), 1, motion_q_, motion_u_);
    // Each turn adds twice the motion's position angle to the angle of (q, u), or takes it off.
    const float sense = term.order > 0 ? 1 : -1;
    for (int turn = 0; turn < std::abs(term.order) / 2; ++turn) {
      for (int64_t l = 0; l < length_; ++l) {
        const float q = q_[l];
        q_[l] = q * motion_q_[l] - sense * u_[l] * motion_u_[l];
        u_[l] = u_[l] * motion_q_[l] + sense * q * motion_u_[l];
      }
    }
    const auto weight = static_cast<float>(sky_.to_output_units);
    for (int64_t l = 0; l < length_; ++l) {
      const float* field = values + int64_t{2} * rows[l];
      signal[l] += weight * (q_[l] * field[0] + u_[l] * field[1]);
    }
  }

  const SkyView& view_;
  const Settings& settings_;
  const Samples& pointing_;
  const SkySlab& sky_;
  std::optional<SmearingTerm> term_;
  int64_t length_;
  std::vector<double> phases_;
  bool as_pointed_;  // The map's pixels and angles serve for the sky too.
  RingSampler sampler_;
  Array<float> q_;
  Array<float> u_;
  Array<float> motion_q_;
  Array<float> motion_u_;
  Array<int32_t> rows_;
};

}  // namespace

double pixel_size(const Grid& grid) {
  return std::sqrt(4 * kPi / grid.pixel_count());
}

void sample_sky(const SkyView& view, const SkySlab& sky, std::span<const int> detectors, bool along_arcs) {
  SkyReader(view, sky, along_arcs, std::nullopt).read(detectors);
}

void add_smearing_term(const SkyView& view, const SkySlab& field, std::span<const int> detectors,
                       SmearingTerm term) {
  SkyReader(view, field, false, term).read(detectors);
}

double sky_sampling_bytes(const Settings& settings, const Grid& sky_grid, int components, bool along_arcs,
                          int ranks) {
  const int64_t per_ring = std::ssize(reading_phases(settings, sky_grid, along_arcs)) *
                           settings.scan.samples_per_ring * std::ssize(settings.detectors);
  const int64_t rings =
      std::min(rings_per_batch(sky_grid, per_ring), even_slab(settings.scan.rings, 0, ranks).size());
  const auto readings = static_cast<double>(rings * per_ring);
  // A ring sweeps a strip as wide as the step, or a pixel wide if that is less.
  const double size = pixel_size(sky_grid);
  const ScanStrategy& scan = settings.scan;
  const double step = norm(scan.anti_sun(std::min(1, scan.rings - 1)) - scan.anti_sun(0));
  const double touched = std::min(readings, 2 * kPi / size * (1 + (rings - 1) * std::min(1.0, step / size)));
  return 4 * readings + 8 * (components + 1) * touched + 1.5 / 8 * sky_grid.pixel_count();
}

}  // namespace ringscan
