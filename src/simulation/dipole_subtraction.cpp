#include "simulation/dipole_subtraction.hpp"

namespace ringscan {

DipoleSubtraction::DipoleSubtraction(const Settings& settings, const Samples& samples)
    : settings_(settings),
      samples_(samples),
      from_total_(parts_of(settings.destripe.subtract)),
      from_reference_(parts_outside_fixed_sky(settings.destripe.subtract, settings.sky.dipole)) {
  if (from_total_.any() || from_reference_.any()) sampler_.emplace(settings.scan.samples_per_ring);
}

std::span<const float> DipoleSubtraction::subtract(const DipoleParts& parts, std::size_t segment,
                                                   std::span<const float> values, Array<float>& result) {
  if (!parts.any()) return values;
  const Segment& ring = samples_.segments[segment];
  const BeamTrack track =
      beam_track(settings_.scan, settings_.detectors[ring.detector].beam, ring.index, Frame::ecliptic);
  const double kelvin = kCmbKelvin * scale_factor(TemperatureScale::cmb, settings_.output.units,
                                                  settings_.radiometer.frequency_ghz);
  result.assign(values.begin(), values.end());
  add_dipole<float>(parts, Frame::ecliptic, orbital_velocity(settings_.scan.anti_sun(ring.index)),
                    sampler_->directions(track.direction), -kelvin, result);
  return result;
}

StreamSource<float> DipoleSubtraction::from_streams(StreamSource<float> streams) {
  return [this, streams = std::move(streams)](std::size_t segment) {
    const SegmentValues<float> values = streams(segment);
    return SegmentValues<float>{subtract(from_total_, segment, values.first, total_),
                                subtract(from_reference_, segment, values.second, reference_)};
  };
}

StreamSource<float> DipoleSubtraction::from_sky(StreamSource<float> sky) {
  return [this, sky = std::move(sky)](std::size_t segment) {
    return SegmentValues<float>{subtract(from_reference_, segment, sky(segment).first, reference_)};
  };
}

}  // namespace ringscan
