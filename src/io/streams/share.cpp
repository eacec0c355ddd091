#include "io/streams/share.hpp"

#include <algorithm>

#include "io/streams/attitudes.hpp"

namespace ringscan::streams {
namespace {

template <class T>
void finish_values(Array<T>& array, std::string_view what, const Samples& samples, Slab range, double factor,
                   const PlaceOf& place_of) {
  if (array.empty()) return;
  const int32_t* pixel = samples.pixel.data();
  T* values = array.data();
  for (int64_t i = range.begin; i < range.end; ++i) {
    const T value = pixel[i] < 0 ? 0 : values[i];
    if (!is_measurement(value)) [[unlikely]] {
      throw InputError("{}: {} is {}, but the sample is not flagged", place_of(i), what, value);
    }
    values[i] = static_cast<T>(value * factor);
  }
}

}  // namespace

void allocate_share(ObservedStreams& streams, ShareSize size, const SizeLimit& limit) {
  Samples& samples = streams.samples;
  const bool finer = samples.crossing_grid != samples.grid;
  const double sample_bytes =
      12 + (finer ? 4 : 0) + (samples.polarised ? 8 : 0) + (streams.simulated ? 8 : 0);
  limit.require_room(
      "input.streams", size.samples,
      size.samples * sample_bytes + size.baselines * sizeof(int64_t) + size.segments * sizeof(Segment));
  const auto count = static_cast<std::size_t>(size.samples);
  samples.pixel.resize(count);
  streams.total.resize(count);
  if (finer) samples.crossing_pixel.resize(count);
  for (Array<float>* weights : {&samples.q, &samples.u}) weights->resize(samples.polarised ? count : 0);
  for (Array<float>* values : {&streams.white, &streams.sky}) values->resize(streams.simulated ? count : 0);
  samples.baseline_start.reserve(static_cast<std::size_t>(size.baselines) + 1);
  samples.segments.reserve(static_cast<std::size_t>(size.segments));
}

Vec3 checked_orbit(Vec3 km_s, const std::string& place) {
  constexpr double kFastestKmS = 100;
  if (norm(km_s) <= kFastestKmS) return 1 / kLightKmS * km_s;
  throw InputError("{}: a speed of {:.4g} is no orbit about the Sun in km/s", place, norm(km_s));
}

void finish_samples(ObservedStreams& streams, Slab range, double factor, const PlaceOf& place_of) {
  Samples& samples = streams.samples;
  const auto pixels = std::span(samples.pixel).subspan(range.begin, range.size());
  if (const auto lost = std::ranges::find(pixels, kNoDirection); lost != pixels.end()) {
    throw InputError("{}: the pointing is no direction, but the sample is not flagged",
                     place_of(range.begin + (lost - pixels.begin())));
  }
  if (!samples.crossing_pixel.empty()) {
    for (int64_t i = range.begin; i < range.end; ++i) {
      if (samples.pixel[i] < 0) samples.crossing_pixel[i] = -1;
    }
  }
  finish_values(streams.total, "the value", samples, range, factor, place_of);
  finish_values(streams.white, "/white", samples, range, factor, place_of);
  finish_values(streams.sky, "/sky", samples, range, factor, place_of);
  finish_values(samples.q, "the weight of Q", samples, range, 1, place_of);
  finish_values(samples.u, "the weight of U", samples, range, 1, place_of);
}

}  // namespace ringscan::streams
