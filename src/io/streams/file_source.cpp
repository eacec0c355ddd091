#include "io/streams/file_source.hpp"

#include "base/timer.hpp"

namespace ringscan {

void FileSource::allocate(Share share, double samples, double baselines, double segments) {
  keeps_values_ = share.keeps_values;
  const double kept = keeps_values_ ? samples * sample_bytes(survey_.simulated) : 0;
  request_.limit.require_room("input.streams",
                              kept + baselines * sizeof(int64_t) + segments * sizeof(Segment));
  timeline_.baseline_start.reserve(static_cast<std::size_t>(baselines) + 1);
  timeline_.segments.reserve(static_cast<std::size_t>(segments));
}

Segment FileSource::segment_of_row(const streams::FileSummary& file, int64_t row) const {
  Segment segment;
  segment.sample_time_s = file.sample_time_s;
  segment.noise = request_.noise_of(file.names[row], file.detectors[row].noise);
  if (request_.common_of) segment.common = request_.common_of(file.common);
  return segment;
}

void FileSource::place(std::size_t segment, Placement& placement) {
  const StageTimer timer("read");
  const Slab range = stored_at(segment);
  total_.resize(keeps_values_ ? timeline_.sample_count() : range.size());
  for (Array<float>* values : {&white_, &sky_}) values->resize(survey_.simulated ? total_.size() : 0);
  const auto own = [&]<class T>(Array<T>& all) {
    return all.empty() ? std::span<T>() : std::span(all).subspan(range.begin, range.size());
  };
  placement.resize(timeline_, range.size());
  placement.white = {};
  read(segment, {placement, own(total_), own(white_), own(sky_)});
  const auto number = static_cast<int64_t>(segment);
  if (keeps_values_ && number == held_.end) {
    ++held_.end;
  } else if (!keeps_values_ || !held_.contains(number)) {
    held_ = {number, number + 1};
  }
}

Slab FileSource::stored_at(std::size_t segment) const {
  const Slab range = timeline_.samples_of(segment);
  return keeps_values_ ? range : Slab{0, range.size()};
}

Values FileSource::values(std::size_t segment) {
  if (!held_.contains(static_cast<int64_t>(segment))) place(segment, scratch_placement_);
  const Slab range = stored_at(segment);
  if (shown_ == Stream::total)
    return SegmentValues<double>{std::span(total_).subspan(range.begin, range.size())};
  return SegmentValues<float>{
      std::span(shown_ == Stream::white ? white_ : sky_).subspan(range.begin, range.size())};
}

void FileSource::finish(const SegmentBuffers& block, double factor, std::span<const int64_t> undirected,
                        const PlaceOf& place_of) {
  Placement& placement = block.placement;
  const int32_t* pixel = placement.pixel.data();
  for (const int64_t i : undirected) {
    if (pixel[i] >= 0)
      throw InputError("{}: the pointing is no direction, but the sample is not flagged", place_of(i));
  }
  for (std::size_t i = 0; i < placement.crossing_pixel.size(); ++i) {
    if (pixel[i] < 0) placement.crossing_pixel[i] = -1;
  }
  const auto convert = [&]<class T>(std::span<T> values, std::string_view what, double scale) {
    for (int64_t i = 0; i < std::ssize(values); ++i) {
      const T value = pixel[i] < 0 ? 0 : values[i];
      if (!streams::is_measurement(value)) [[unlikely]] {
        throw InputError("{}: {} is {}, but the sample is not flagged", place_of(i), what, value);
      }
      values[i] = static_cast<T>(value * scale);
    }
  };
  convert(block.total, "the value", factor);
  convert(block.white, "/white", factor);
  convert(block.sky, "/sky", factor);
  convert(std::span(placement.q), "the weight of Q", 1);
  convert(std::span(placement.u), "the weight of U", 1);
}

RotorPhases FileSource::steady_phases(std::size_t number, Rotor rotor, const streams::FileSummary& file) {
  const Segment& segment = timeline_.segments[number];
  const int64_t length = timeline_.samples_of(number).size();
  SteadyRotor& steady = rotors_[static_cast<std::size_t>(rotor)];
  if (segment.closed && rotor == Rotor::spin)
    return steady.phases(0, 1 / static_cast<double>(length), length);
  if (segment.closed) throw InputError("{}: has rings, and so no plate for destripe.templates", file.path);
  const double period_s = request_.spin_period_given ? request_.spin_period_s : file.spin_period_s;
  const double rpm = request_.plate_rpm != 0 ? request_.plate_rpm : file.plate_rpm;
  if ((rotor == Rotor::spin ? period_s : rpm) == 0) {
    throw InputError("{}: does not say how fast the {} turns, so destripe.templates needs {}", file.path,
                     rotor == Rotor::spin ? "satellite" : "plate",
                     rotor == Rotor::spin ? "scan.spin_period_s" : "plate.rpm");
  }
  const double hertz = rotor == Rotor::spin ? 1 / period_s : rpm / 60;
  const double first_turns = rotor == Rotor::spin ? 0 : file.plate_phase_deg / 360;
  return steady.phases(first_turns + hertz * (segment.start_s - survey_.files.front().start_s),
                       hertz * segment.sample_time_s, length);
}

Vec3 checked_orbit(Vec3 km_s, const std::string& place) {
  constexpr double kFastestKmS = 100;
  if (norm(km_s) <= kFastestKmS) return 1 / kLightKmS * km_s;
  throw InputError("{}: a speed of {:.4g} is no orbit about the Sun in km/s", place, norm(km_s));
}

}  // namespace ringscan
