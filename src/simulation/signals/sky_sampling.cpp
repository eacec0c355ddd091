#include "simulation/signals/sky_sampling.hpp"

#include <algorithm>
#include <array>
#include <limits>
#include <memory>
#include <optional>

#include "core/log.hpp"
#include "parallel/exchange.hpp"
#include "parallel/pixel_set.hpp"

namespace ringscan {
namespace {

constexpr std::size_t kLookAhead = 128;  // Samples whose sky is fetched ahead of use.

// The times, in samples from its own, at which a sample reads the sky.
std::vector<double> reading_phases(const Mission& mission, const Grid& sky_grid, bool along_arcs) {
  if (!along_arcs) return {0};
  const double arc = 2 * kPi / mission.scan.samples_per_spin();
  const int count = static_cast<int>(std::clamp(std::ceil(2 * arc / pixel_size(sky_grid)), 3.0, 64.0));
  // Spread a little wider than the midpoints, so that their variance is exactly the arc's.
  const double step = 1 / std::sqrt(count * count - 1.0);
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

// Sets samples from a sky, or adds a term of the smearing to them.
class SkyReader {
 public:
  SkyReader(const SkyView& view, const SkySlab& sky, bool along_arcs, std::optional<SmearingTerm> term)
      : view_(view), sky_(sky), term_(term), phases_(reading_phases(view.mission, sky.grid, along_arcs)) {}

  void read(std::span<const int> detectors) {
    std::vector<std::size_t> segments;
    for (std::size_t k = 0; k < view_.timeline.segments.size(); ++k) {
      if (std::ranges::binary_search(detectors, view_.timeline.segments[k].detector)) segments.push_back(k);
    }
    const int64_t step =
        rings_per_batch(sky_.grid, std::ssize(phases_) * view_.mission.scan.samples_per_ring);
    const int64_t batches = view_.comm.max((std::ssize(segments) + step - 1) / step);
    Progress progress(term_ ? "smearing the sky" : "reading the sky", batches);
    for (int64_t batch = 0; batch < batches; ++batch, progress.advance()) {
      const int64_t first = std::min(batch * step, std::ssize(segments));
      read_batch(std::span(segments).subspan(first, std::min(step, std::ssize(segments) - first)));
    }
  }

  /// For a sky that is whole.
  void add_to(std::size_t segment, std::span<float> signal) {
    for_readings({&segment, 1}, [&](std::size_t /*segment*/, int64_t /*first*/) {
      rows_.swap(last_rows_);
      view_.pointing.pixels(sky_.grid, rows_);
      add_reading(rows_.data(), sky_.values.data(), signal, rows_ == last_rows_);
    });
  }

 private:
  std::span<float> signal_of(std::size_t segment) const {
    return view_.signal.subspan(view_.timeline.samples_of(segment).begin,
                                view_.timeline.samples_of(segment).size());
  }

  // The detectors of one beam follow each other, and a reading is then `repeated`.
  void add_reading(const int32_t* rows, const float* values, std::span<float> signal, bool repeated) {
    for (Array<float>* weights : {&q_, &u_, &motion_q_, &motion_u_}) weights->resize(signal.size());
    term_ ? add_term(*term_, rows, values, signal) : add(rows, values, signal, repeated);
  }

  // Turns the pointing to each phase of each segment, and calls `work(the segment, its place in rows_)`.
  template <class Work>
  void for_readings(std::span<const std::size_t> segments, Work work) {
    int64_t first = 0;
    for (const std::size_t segment : segments) {
      const Slab range = view_.timeline.samples_of(segment);
      for (const double phase : phases_) {
        view_.pointing.turn_to(segment, sky_.grid.frame);
        if (phase != 0) view_.pointing.advance(phase);
        work(segment, first);
        first += range.size();
      }
    }
  }

  void read_batch(std::span<const std::size_t> segments) {
    rows_.clear();
    for_readings(segments, [&](std::size_t segment, int64_t first) {
      const std::span signal = signal_of(segment);
      rows_.resize(first + signal.size());
      sky_.grid.pixels(view_.pointing.directions(), std::span(rows_).subspan(first));
      if (!term_) std::ranges::fill(signal, 0.0F);
    });
    const Array<float> values = fetch(view_.comm, sky_, rows_);
    for_readings(segments, [&](std::size_t segment, int64_t first) {
      add_reading(&rows_[first], values.data(), signal_of(segment), false);
    });
  }

  void add(const int32_t* rows, const float* values, std::span<float> signal, bool repeated) {
    const auto weight = static_cast<float>(view_.to_units / phases_.size());
    if (sky_.components == 1) {
      for (std::size_t l = 0; l < signal.size(); ++l) signal[l] += weight * values[rows[l]];
      return;
    }
    for (Array<float>& each : seen_) each.resize(signal.size());
    for (std::size_t l = 0; l < signal.size() && !repeated; ++l) {
      if (l % 4 == 0 && l + kLookAhead < signal.size())
        __builtin_prefetch(values + int64_t{3} * rows[l + kLookAhead]);
      for (int k = 0; k < 3; ++k) seen_[k][l] = values[int64_t{3} * rows[l] + k];
    }
    view_.pointing.stokes_weights(q_, u_);
    for (std::size_t l = 0; l < signal.size(); ++l)
      signal[l] += weight * (seen_[0][l] + q_[l] * seen_[1][l] + u_[l] * seen_[2][l]);
  }

  void add_term(SmearingTerm term, const int32_t* rows, const float* values, std::span<float> signal) {
    if (term.polarised) {
      view_.pointing.stokes_weights(q_, u_);
    } else {
      std::ranges::fill(q_, 1.0F);
      std::ranges::fill(u_, 0.0F);
    }
    if (term.order != 0) view_.pointing.motion(motion_q_, motion_u_);
    // Each turn adds twice the motion's position angle to the angle of (q, u), or takes it off.
    const float sense = term.order > 0 ? 1 : -1;
    for (int turn = 0; turn < std::abs(term.order) / 2; ++turn) {
      for (std::size_t l = 0; l < signal.size(); ++l) {
        const float q = q_[l];
        q_[l] = q * motion_q_[l] - sense * u_[l] * motion_u_[l];
        u_[l] = u_[l] * motion_q_[l] + sense * q * motion_u_[l];
      }
    }
    const auto weight = static_cast<float>(view_.to_units);
    for (std::size_t l = 0; l < signal.size(); ++l) {
      const float* field = values + int64_t{2} * rows[l];
      signal[l] += weight * (q_[l] * field[0] + u_[l] * field[1]);
    }
  }

  SkyView view_;
  const SkySlab& sky_;
  std::optional<SmearingTerm> term_;
  std::vector<double> phases_;
  Array<float> q_, u_, motion_q_, motion_u_;
  std::array<Array<float>, 3> seen_;
  Array<int32_t> rows_, last_rows_;
};

void read_or_keep(const SkyView& view, const SkySlab& sky, std::span<const int> detectors, bool along_arcs,
                  std::optional<SmearingTerm> term) {
  if (view.layers == nullptr) return SkyReader(view, sky, along_arcs, term).read(detectors);
  const int64_t pixels = sky.grid.pixel_count();
  const auto whole =
      std::make_shared<SkySlab>(SkySlab{sky.grid, sky.components, Array<float>(pixels * sky.components)});
  view.comm.concatenate_bytes(sky.values.data(), whole->values.data(),
                              view.comm.slabs_from_sizes(view.comm.slab_of(pixels).size()),
                              sizeof(float) * sky.components);
  view.layers->emplace_back([whole, reader = SkyReader(view, *whole, along_arcs, term),
                             &timeline = view.timeline,
                             chosen = std::vector(detectors.begin(), detectors.end())](
                                std::size_t segment, std::span<float> signal) mutable {
    if (std::ranges::binary_search(chosen, timeline.segments[segment].detector))
      reader.add_to(segment, signal);
  });
}

}  // namespace

double pixel_size(const Grid& grid) {
  return std::sqrt(4 * kPi / grid.pixel_count());
}

void sample_sky(const SkyView& view, const SkySlab& sky, std::span<const int> detectors, bool along_arcs) {
  read_or_keep(view, sky, detectors, along_arcs, std::nullopt);
}

void add_smearing_term(const SkyView& view, const SkySlab& field, std::span<const int> detectors,
                       SmearingTerm term) {
  read_or_keep(view, field, detectors, false, term);
}

double sky_sampling_bytes(const Mission& mission, const Grid& sky_grid, int components, bool along_arcs,
                          int ranks) {
  const int64_t per_ring = std::ssize(reading_phases(mission, sky_grid, along_arcs)) *
                           mission.scan.samples_per_ring * std::ssize(mission.detectors);
  const int64_t rings =
      std::min(rings_per_batch(sky_grid, per_ring), even_slab(mission.scan.rings, 0, ranks).size());
  const auto readings = static_cast<double>(rings * per_ring);
  // A ring sweeps a strip as wide as the step, or a pixel wide if that is less.
  const double size = pixel_size(sky_grid);
  const ScanStrategy& scan = mission.scan;
  const double step = norm(scan.anti_sun(std::min(1, scan.rings - 1)) - scan.anti_sun(0));
  const double touched = std::min(readings, 2 * kPi / size * (1 + (rings - 1) * std::min(1.0, step / size)));
  return 4 * readings + 8 * (components + 1) * touched + 1.5 / 8 * sky_grid.pixel_count();
}

}  // namespace ringscan
