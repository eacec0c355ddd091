#include "front/library/array_source.hpp"

#include <numeric>
#include <set>

#include "base/dispatch.hpp"
#include "base/log.hpp"
#include "base/units.hpp"
#include "front/library/array_checks.hpp"
#include "model/timeline/pieces.hpp"
#include "solve/priors/prior_gain.hpp"

namespace ringscan {
namespace {

// These limits lie far beyond any unit or gain, yet sums and products within them stay finite.
constexpr double kLargestValue = 1e30, kLargestWeight = 1e6, kLargestAngle = 1e15;

template <class T>
RINGSCAN_DISPATCHED bool all_within(std::span<const T> values, double least, double most) {
  std::conditional_t<sizeof(T) == sizeof(int64_t), int64_t, int32_t> inside = 1;
  for (const T low = static_cast<T>(least), high = static_cast<T>(most); const T value : values)
    inside &= static_cast<int>(value >= low) & static_cast<int>(value <= high);
  return inside != 0;
}

template <class Variant>
bool is_same_array(const Variant& a, const Variant& b) {
  const auto start = [](const Variant& array) {
    return std::visit([](auto values) -> const void* { return values.data(); }, array);
  };
  return size_of(a) == size_of(b) && (size_of(a) == 0 || (a.index() == b.index() && start(a) == start(b)));
}

bool share_telescope(const SampleArrays& a, const SampleArrays& b) {
  using Arrays = SampleArrays;
  const auto is_shared = [&](auto array) { return is_same_array(a.*array, b.*array); };
  return is_shared(&Arrays::pixels) && a.to_map == b.to_map &&
         std::ranges::all_of(std::array{&Arrays::quaternions, &Arrays::theta, &Arrays::phi, &Arrays::psi,
                                        &Arrays::plate_angles},
                             is_shared);
}

// Returns part of an array as doubles, which takes a copy only if the array has floats.
std::span<const double> as_doubles(const Reals& array, Slab part, Array<double>& copy) {
  if (size_of(array) == 0) return {};
  if (const auto* doubles = std::get_if<0>(&array)) return doubles->subspan(part.begin, part.size());
  copy.assign(std::get<1>(array).begin() + part.begin, std::get<1>(array).begin() + part.end);
  return copy;
}

// Sets a segment's own white level to the least of its samples', which is what a prior is relative to.
void settle_level(Placement& placement) {
  WhiteLevel& white = placement.white;
  double lowest = INFINITY, highest = 0;
  for (std::size_t i = 0; i < white.of_sample.size(); ++i) {
    if (placement.pixel[i] < 0) continue;
    lowest = std::min(lowest, white.of_sample[i]);
    highest = std::max(highest, white.of_sample[i]);
  }
  white.sigma = highest > 0 ? lowest : white.of_sample.front();
  if (lowest >= highest) white.of_sample.clear();
}

NoiseSpectrum spectrum_of(const SampleArrays& samples) {
  const Noise noise = samples.noise.value_or(Noise());
  return {noise.knee_hz, noise.slope, noise.fmin_hz, noise.drift_hz};
}

// Returns whether the stretches state their noise, and a prior would make a better map. All ranks must call
// it.
bool prior_pays(const Comm& comm, const MapGrids& grids, std::span<const SampleArrays> stretches) {
  bool has_noise = false, lacks_noise = false;
  int detectors = 0;
  for (const SampleArrays& each : stretches) {
    if (sample_count(each) == 0) continue;
    (each.noise ? has_noise : lacks_noise) = true;
    detectors = std::max(detectors, each.detector + 1);
  }
  if (!comm.any(has_noise)) return false;
  if (comm.any(lacks_noise))
    throw CollectiveError(InputError("some stretches have a noise, and others have none"));
  PriorGain gain(grids.crossing_grid, grids.polarised, comm.max(detectors));
  for (const SampleArrays& each : stretches) {
    const auto samples = static_cast<double>(sample_count(each));
    if (samples == 0) continue;
    gain.add({.noise = spectrum_of(each),
              .sample_time_s = each.sample_time_s,
              .baseline_samples = samples / static_cast<double>(each.baseline_lengths.size()),
              .spins = each.ring_spins,
              .spin_period_s = each.ring_spins > 0 ? samples * each.sample_time_s : 0},
             samples);
  }
  return gain.pays(comm);
}

}  // namespace

ArraySource::ArraySource(const Comm& comm, const MapGrid& grid, std::vector<SampleArrays> stretches,
                         const MapperOptions& options)
    : comm_(comm), stretches_(std::move(stretches)), ring_ordering_(options.ring_ordering) {
  const auto is_weighted = [](const SampleArrays& each) { return each.sigma || size_of(each.sigmas) > 0; };
  const bool has_sigmas = comm.any(std::ranges::any_of(stretches_, is_weighted));
  white_level = has_sigmas ? 1 : NAN;
  check_each_rank(comm, [&] {
    timeline_.grid = timeline_.crossing_grid = checked_grid(grid);
    timeline_.polarised = grid.polarised;
    for (std::size_t k = 0; k < stretches_.size(); ++k) {
      try {
        check_samples(stretches_[k], grid.polarised, options);
        if (has_sigmas && !is_weighted(stretches_[k]) && sample_count(stretches_[k]) > 0)
          throw InputError("it has no sigmas, and others have");
      } catch (const InputError& error) {
        if (stretches_.size() == 1) throw;
        throw InputError("stretch {}: {}", k, error.what());
      }
    }
  });
  has_prior_ = options.prior ? *options.prior : options.optimal || prior_pays(comm, timeline_, stretches_);
  check_each_rank(comm, [&] {
    std::map<int, Segment> latest;
    std::set<int> sharers;
    for (std::size_t k = 0, leader = 0; k < stretches_.size(); ++k) {
      if (sample_count(stretches_[k]) == 0) continue;
      if (sharers.contains(stretches_[k].detector) || !share_telescope(stretches_[leader], stretches_[k])) {
        leader = k;
        sharers.clear();
      }
      sharers.insert(stretches_[k].detector);
      cut(k, leader, latest[stretches_[k].detector], options.optimal);
    }
    interleave();
    if (timeline_.sample_count() > INT32_MAX)
      throw InputError("it holds 2^31 samples or more; use more ranks");
  });
  if (comm.sum(timeline_.sample_count()) == 0) throw CollectiveError(InputError("there are no samples"));
  if (has_prior_) number_series();
}

void ArraySource::number_series() {
  struct Times {
    double start_s, end_s, sample_s;
    int32_t detector;
    bool stands_apart;
  };
  std::vector<Times> own;
  for (std::size_t k = 0; k < pieces_.size(); ++k) {
    const Segment& segment = timeline_.segments[k];
    const bool is_untimed = pieces_[k].samples.begin == 0 && !stretches_[pieces_[k].stretch].start_s;
    own.push_back({segment.start_s, segment.start_s + timeline_.seconds_in(k), segment.sample_time_s,
                   segment.detector, is_untimed && !segment.closed});
  }
  const Slab mine = comm_.slabs_from_sizes(std::ssize(own))[comm_.rank()];
  // For each detector, this holds the time at which its last segment ended, and that segment's series.
  std::map<int32_t, std::pair<double, int32_t>> latest;
  bool has_warned = false;
  for (int64_t k = 0; const Times& each : comm_.concatenate<Times>(own)) {
    auto& [end_s, series] = latest.try_emplace(each.detector, each.start_s, 0).first->second;
    const double gap = (each.start_s - std::exchange(end_s, each.end_s)) / each.sample_s;
    if (each.stands_apart || std::abs(gap) > 0.5) ++series;
    if (gap < -1 && !each.stands_apart && !std::exchange(has_warned, true)) {
      log_warning(fmt::format(
          "the time of detector {} goes back to {} s, where its prior starts afresh. Give each detector's "
          "stretches in the order of time, also from rank to rank, and with their start_s",
          each.detector, each.start_s));
    }
    if (mine.contains(k)) timeline_.segments[k - mine.begin].series = series;
    ++k;
  }
}

// A prior takes all baselines of a segment but the last to be equally long, so a change of length ends one.
void ArraySource::cut(std::size_t stretch, std::size_t leader, Segment& latest, bool optimal) {
  const SampleArrays& samples = stretches_[stretch];
  Segment segment{samples.detector,
                  latest.index,
                  {},
                  samples.sample_time_s > 0 ? samples.sample_time_s : 1,
                  samples.ring_spins > 0,
                  spectrum_of(samples),
                  {},
                  samples.start_s.value_or(latest.start_s),
                  std::max(samples.ring_spins, 1)};
  const std::span lengths = samples.baseline_lengths;
  const int64_t offset = timeline_.sample_count();
  for (std::size_t first = 0, end = 0; first < lengths.size(); first = end) {
    const int64_t begin = timeline_.sample_count(), longest = piece_length(lengths[first], optimal);
    const auto takes_next = [&] {
      if (end == first || segment.closed) return true;
      if (has_prior_ && (lengths[end - 1] != lengths[first] || lengths[end] > lengths[first])) return false;
      return timeline_.sample_count() - begin < longest;
    };
    segment.baselines.begin = timeline_.baseline_count();
    for (; end < lengths.size() && takes_next(); ++end)
      timeline_.baseline_start.push_back(timeline_.sample_count() + lengths[end]);
    segment.baselines.end = timeline_.baseline_count();
    timeline_.segments.push_back(segment);
    pieces_.push_back(
        {stretch, {begin - offset, timeline_.sample_count() - offset}, segment.baselines, leader});
    segment.start_s += timeline_.seconds_in(pieces_.size() - 1);
    ++segment.index;
  }
  latest = segment;
}

void ArraySource::interleave() {
  std::ranges::stable_sort(pieces_, {},
                           [](const Piece& piece) { return std::pair(piece.leader, piece.samples.begin); });
  const std::vector<Segment> segments = timeline_.segments;
  const auto starts = timeline_.baseline_start;
  timeline_.baseline_start.resize(1);
  for (std::size_t k = 0; k < pieces_.size(); ++k) {
    const Slab given = pieces_[k].baselines;
    Segment& segment = timeline_.segments[k] = *std::ranges::lower_bound(
        segments, given.begin, {}, [](const Segment& each) { return each.baselines.begin; });
    segment.baselines = {timeline_.baseline_count(), timeline_.baseline_count() + given.size()};
    for (int64_t b = given.begin; b < given.end; ++b)
      timeline_.baseline_start.push_back(timeline_.sample_count() + starts[b + 1] - starts[b]);
  }
}

Array<double> ArraySource::in_given_order(std::span<const double> baselines) const {
  Array<double> ordered(baselines.size());
  for (std::size_t k = 0; k < pieces_.size(); ++k) {
    const Slab own = timeline_.segments[k].baselines;
    std::copy_n(&baselines[own.begin], own.size(), &ordered[pieces_[k].baselines.begin]);
  }
  return ordered;
}

std::string ArraySource::place_of(const Piece& piece, const char* name, int64_t sample) const {
  return fmt::format("rank {}: {}{}[{}]", comm_.rank(),
                     stretches_.size() > 1 ? fmt::format("stretch {}: ", piece.stretch) : "", name,
                     piece.samples.begin + sample);
}

template <class T>
bool ArraySource::read(const Piece& piece, const Reals& array, const char* name, double least, double most,
                       Array<T>& to) {
  to.resize(size_of(array) > 0 ? piece.samples.size() : 0);
  const auto copy = [&](auto whole) {
    const auto given = whole.subspan(to.empty() ? 0 : piece.samples.begin, to.size());
    if (all_within(given, least, most)) {
      std::ranges::copy(given, to.begin());
      return true;
    }
    for (int64_t i = 0; i < std::ssize(given); ++i) {
      const bool is_sound = given[i] >= least && given[i] <= most;
      if (!is_sound && (piece.flagged.empty() || !piece.flagged[i])) {
        throw InputError("{} is {}, and must be from {:g} to {:g} unless the sample is flagged",
                         place_of(piece, name, i), given[i], least, most);
      }
      to[i] = is_sound ? static_cast<T>(given[i]) : 1;
    }
    return false;
  };
  return std::visit(copy, array);
}

void ArraySource::turn_to(const Piece& piece) {
  const SampleArrays& samples = stretches_[piece.stretch];
  const Slab part = piece.samples;
  const TelescopeSamples wanted{piece.leader, part.begin, part.end};
  if (attitudes_of_ == wanted) return;
  attitudes_of_.reset();
  // Attitudes with bad angles are not shared, since the next detector's flags may not excuse them.
  std::array sound{true, true, true};
  if (size_of(samples.quaternions) > 0) {
    attitudes_.assign_quaternions(
        as_doubles(samples.quaternions, {4 * part.begin, 4 * part.end}, doubles_[0]));
  } else {
    constexpr double kRounding = 1e-6;
    sound = {read(piece, samples.theta, "theta", -kRounding, kPi + kRounding, doubles_[0]),
             read(piece, samples.phi, "phi", -kLargestAngle, kLargestAngle, doubles_[1]),
             read(piece, samples.psi, "psi", -kLargestAngle, kLargestAngle, doubles_[2])};
    attitudes_.assign_angles(doubles_[0], doubles_[1], doubles_[2]);
  }
  attitudes_.turn(samples.to_map);
  if (std::ranges::count(sound, false) == 0) attitudes_of_ = wanted;
}

void ArraySource::find_pixels(const Piece& piece, Placement& placement) {
  const SampleArrays& samples = stretches_[piece.stretch];
  const auto is_flagged = [&](int64_t i) { return !piece.flagged.empty() && piece.flagged[i]; };
  if (size_of(samples.pixels) == 0) {
    turn_to(piece);
    timeline_.grid.pixels(attitudes_.beam({samples.mount}), placement.pixel);
    for (const int64_t i : attitudes_.lost()) {
      if (!is_flagged(i))
        throw InputError("{} is no rotation, and the sample is not flagged",
                         place_of(piece, "quaternions", i));
    }
    return;
  }
  const auto copy = [&, count = timeline_.grid.pixel_count()](auto given) {
    for (int64_t i = 0; i < piece.samples.size(); ++i) {
      const int64_t pixel = given[piece.samples.begin + i];
      if (pixel >= count && !is_flagged(i))
        throw InputError("{} is {}, and the grid has only {} pixels", place_of(piece, "pixels", i), pixel,
                         count);
      placement.pixel[i] = pixel < 0 || pixel >= count ? -1 : static_cast<int32_t>(pixel);
    }
  };
  std::visit(copy, samples.pixels);
  if (ring_ordering_) ring_to_nested(timeline_.grid.level, placement.pixel);
}

void ArraySource::place(std::size_t segment, Placement& placement) {
  Piece& piece = pieces_[segment];
  const SampleArrays& samples = stretches_[piece.stretch];
  const int64_t length = piece.samples.size();
  const std::span flags =
      samples.flags.empty() ? samples.flags : samples.flags.subspan(piece.samples.begin, length);
  piece.flagged.clear();
  if (std::ranges::count(flags, 0) < std::ssize(flags)) piece.flagged.assign(flags.begin(), flags.end());
  placement.resize(timeline_, length);
  find_pixels(piece, placement);
  if (!piece.flagged.empty() || !all_within<int32_t>(placement.pixel, 0, INT32_MAX)) {
    piece.flagged.resize(length, false);
    for (int64_t i = 0; i < length; ++i) {
      if (piece.flagged[i]) placement.pixel[i] = -1;
      piece.flagged[i] = placement.pixel[i] < 0;
    }
  }

  placement.white.sigma = samples.sigma.value_or(1);
  read(piece, samples.sigmas, "sigmas", 1 / kLargestValue, kLargestValue, placement.white.of_sample);
  if (!placement.white.of_sample.empty()) settle_level(placement);
  if (timeline_.polarised) find_weights(piece, placement);
}

void ArraySource::find_weights(const Piece& piece, Placement& placement) {
  const SampleArrays& samples = stretches_[piece.stretch];
  if (size_of(samples.q) > 0) {
    read(piece, samples.q, "q", -kLargestWeight, kLargestWeight, placement.q);
    read(piece, samples.u, "u", -kLargestWeight, kLargestWeight, placement.u);
    return;
  }
  const auto read_plate = [&] {
    return read(piece, samples.plate_angles, "plate_angles", -kLargestAngle, kLargestAngle, doubles_[0]);
  };
  if (size_of(samples.pixels) > 0) {
    read_plate();
    read(piece, samples.psi, "psi", -kLargestAngle, kLargestAngle, doubles_[1]);
    for (std::size_t i = 0; i < doubles_[0].size(); ++i) doubles_[1][i] += 2 * doubles_[0][i];
    phasors_.assign(doubles_[1], 2);
    for (std::size_t i = 0; i < placement.q.size(); ++i) {
      const std::complex weight = samples.response * std::complex(phasors_.cosine[i], phasors_.sine[i]);
      placement.q[i] = static_cast<float>(weight.real());
      placement.u[i] = static_cast<float>(weight.imag());
    }
    return;
  }
  if (const TelescopeSamples wanted{piece.leader, piece.samples.begin, piece.samples.end};
      plate_of_ != wanted) {
    plate_of_ = read_plate() ? std::optional(wanted) : std::nullopt;
    plate_.assign(doubles_[0], 4);
  }
  attitudes_.stokes_weights({samples.mount, samples.response}, plate_, placement.q, placement.u);
  for (std::size_t i = 0; i < piece.flagged.size(); ++i) {
    if (piece.flagged[i]) placement.q[i] = placement.u[i] = 0;
  }
}

void ArraySource::show(std::span<const Reals> values) {
  values_ = values;
  check_each_rank(comm_, [&] {
    if (values.size() != stretches_.size())
      throw InputError("there are {} arrays of values for {} stretches", values.size(), stretches_.size());
    for (std::size_t k = 0; k < values.size(); ++k) {
      const std::string name = values.size() > 1 ? fmt::format("stretch {}: values", k) : "values";
      require_size(size_of(values[k]), sample_count(stretches_[k]), name.c_str());
    }
  });
}

Values ArraySource::values(std::size_t segment) {
  const Piece& piece = pieces_[segment];
  const auto pass_on = [&]<class T>(std::span<const T> whole) -> Values {
    const std::span given = whole.subspan(piece.samples.begin, piece.samples.size());
    if (piece.flagged.empty() && all_within(given, -kLargestValue, kLargestValue))
      return SegmentValues<T>{given};
    Array<T>& copy = std::get<Array<T>&>(std::tie(doubles_[0], floats_));
    read(piece, whole, "values", -kLargestValue, kLargestValue, copy);
    for (std::size_t i = 0; i < piece.flagged.size(); ++i) copy[i] = piece.flagged[i] ? 0 : copy[i];
    return SegmentValues<T>{copy};
  };
  return std::visit(pass_on, values_[piece.stretch]);
}

void ArraySource::add_dipole_to(std::size_t /*segment*/, DipoleParts parts, std::span<double> /*values*/) {
  if (parts.any()) throw Failure("a caller's samples have no orbit, and so no dipole");
}

RotorPhases ArraySource::phases(std::size_t segment, Rotor rotor) {
  const Piece& piece = pieces_[segment];
  const SampleArrays& samples = stretches_[piece.stretch];
  const bool spin = rotor == Rotor::spin;
  read(piece, spin ? samples.spin_angles : samples.plate_angles, spin ? "spin_angles" : "plate_angles",
       -kLargestAngle, kLargestAngle, doubles_[1]);
  phasors_.assign(doubles_[1]);
  return {phasors_.cosine, phasors_.sine};
}

}  // namespace ringscan
