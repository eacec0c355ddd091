#include "simulate/dipole_subtraction.hpp"

namespace ringscan {

DipoleSubtraction::DipoleSubtraction(SampleSource& streams, Observation& observation,
                                     SubtractedDipole subtracted)
    : SourceFilter(streams),
      observation_(observation),
      from_first_(parts_of(subtracted)),
      from_second_(parts_outside_fixed_sky(subtracted, observation.mission().dipole)) {}

DipoleSubtraction::DipoleSubtraction(Observation& observation, SubtractedDipole subtracted)
    : DipoleSubtraction(observation, observation, subtracted) {
  from_first_ = from_second_;
}

Values DipoleSubtraction::values(std::size_t segment) {
  const auto subtract = [&](DipoleParts parts, std::span<const float> stream, Array<float>& result) {
    if (!parts.any() || stream.empty()) return stream;
    result.assign(stream.begin(), stream.end());
    observation_.subtract_dipole(segment, parts, result);
    return std::span<const float>(result);
  };
  const auto [first, second] = std::get<SegmentValues<float>>(SourceFilter::values(segment));
  return SegmentValues<float>{subtract(from_first_, first, first_), subtract(from_second_, second, second_)};
}

}  // namespace ringscan
