#include "simulation/sky_sampling.hpp"

#include <algorithm>
#include <limits>

#include "core/log.hpp"
#include "parallel/exchange.hpp"
#include "parallel/pixel_set.hpp"
#include "scan/ring.hpp"

namespace ringscan {
namespace {

double pixel_size(const Grid& grid) {
  return std::sqrt(4 * kPi / grid.pixel_count());
}

// The spin phases, relative to a sample's own, at which it reads the sky.
std::vector<double> reading_phases(const Settings& settings, const Grid& sky_grid) {
  if (!settings.convolve || !settings.smear) return {0};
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

class SkyReader {
 public:
  SkyReader(const Settings& settings, const Samples& pointing, const SkySlab& sky)
      : settings_(settings),
        pointing_(pointing),
        sky_(sky),
        length_(settings.scan.samples_per_ring),
        phases_(reading_phases(settings, sky.grid)),
        as_pointed_(sky.grid == pointing.grid && phases_.size() == 1),
        sampler_(settings.scan.samples_per_ring),
        q_(length_),
        u_(length_) {}

  int64_t readings_per_detector() const { return std::ssize(phases_) * length_; }

  // `first_ring` is the ring that `signal` and the pointing start with.
  void read(const Comm& comm, Slab batch, int64_t first_ring, std::span<const int> detectors,
            std::span<float> signal) {
    std::vector<Reading> readings;
    for (int64_t ring = batch.begin; ring < batch.end; ++ring) {
      for (const int detector : detectors) {
        const Beam& beam = settings_.detectors[detector].beam;
        const BeamTrack track = beam_track(settings_.scan, beam, ring, sky_.grid.frame);
        const int64_t first = ((ring - first_ring) * std::ssize(settings_.detectors) + detector) * length_;
        std::ranges::fill(signal.subspan(first, length_), 0.0F);
        for (const double phase : phases_)
          readings.push_back({first, track.advanced(phase), beam.polarisation_efficiency});
      }
    }
    rows_.resize(readings.size() * length_);
    for (std::size_t r = 0; r < readings.size(); ++r)
      point(readings[r], std::span(rows_).subspan(r * length_, length_));
    const Array<float> values = fetch(comm, sky_, rows_);
    for (std::size_t r = 0; r < readings.size(); ++r) {
      add(readings[r], &rows_[r * length_], values.data(), &signal[readings[r].first_sample]);
    }
  }

 private:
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

  const Settings& settings_;
  const Samples& pointing_;
  const SkySlab& sky_;
  int64_t length_;
  std::vector<double> phases_;
  bool as_pointed_;  // The map's pixels and angles serve for the sky too.
  RingSampler sampler_;
  Array<float> q_;
  Array<float> u_;
  Array<int32_t> rows_;
};

}  // namespace

void sample_sky(const Comm& comm, const Settings& settings, Slab rings, const Samples& pointing,
                const SkySlab& sky, std::span<const int> detectors, std::span<float> signal) {
  SkyReader reader(settings, pointing, sky);
  const int64_t step = rings_per_batch(sky.grid, reader.readings_per_detector() * std::ssize(detectors));
  const int64_t batches = comm.max((rings.size() + step - 1) / step);
  Progress progress("reading the sky", batches);
  for (int64_t batch = 0; batch < batches; ++batch) {
    const int64_t begin = rings.begin + batch * step;
    reader.read(comm, overlap({begin, begin + step}, rings), rings.begin, detectors, signal);
    progress.advance();
  }
}

double sky_sampling_bytes(const Settings& settings, const Grid& sky_grid, int ranks) {
  const int64_t per_ring = std::ssize(reading_phases(settings, sky_grid)) * settings.scan.samples_per_ring *
                           std::ssize(settings.detectors);
  const int64_t rings =
      std::min(rings_per_batch(sky_grid, per_ring), even_slab(settings.scan.rings, 0, ranks).size());
  const auto readings = static_cast<double>(rings * per_ring);
  // A ring sweeps a strip as wide as the step, or a pixel wide if that is less.
  const double size = pixel_size(sky_grid);
  const double touched = std::min(
      readings, rings * 2 * kPi / size * std::min(1.0, settings.scan.step_arcmin * kArcminute / size));
  return 4 * readings + 8 * (settings.map.polarised ? 4 : 2) * touched + 1.5 / 8 * sky_grid.pixel_count();
}

}  // namespace ringscan
