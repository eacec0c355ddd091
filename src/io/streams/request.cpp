#include "io/streams/request.hpp"

#include <cmath>

namespace ringscan {

void SizeLimit::require_room_for(const Hdf5Object& values, const Shape& shape, std::int64_t detectors) const {
  // The hit table takes 5 bytes or more for a passage through a pixel, which holds up to 255 samples.
  constexpr double kLeastBytesPerSample = 0.02;
  const auto samples = static_cast<double>(element_count(shape));
  if (samples == 0) throw InputError("{}: is empty", values.place());
  if (detectors > kMostDetectors) {
    throw InputError("{}: has {} detectors; the limit is {}", values.place(), detectors, kMostDetectors);
  }
  require_room(values.place(), samples / ranks_ * kLeastBytesPerSample);
}

void SizeLimit::require_room_for_block(const std::string& path, std::string_view kind,
                                       std::int64_t samples) const {
  constexpr double kBytesPerSample = 200;
  if (samples > INT32_MAX)
    throw InputError("{}: a {} has {} samples, past the limit of 2^31 - 1", path, kind, samples);
  if (samples > 1 << 20) require_room(path, kBytesPerSample * static_cast<double>(samples));
}

void SizeLimit::require_room(const std::string& what, double bytes) const {
  if (bytes > memory_.bytes) {
    throw InputError("{}: a rank needs {:.3g} MB for its samples alone, but {} {:.3g} MB; use more {}", what,
                     bytes / kMegabyte,
                     memory_.set_by_user ? "run.memory_limit_mb is" : "its share of the machine is",
                     memory_.bytes / kMegabyte, memory_.set_by_user ? "ranks" : "nodes");
  }
}

}  // namespace ringscan
