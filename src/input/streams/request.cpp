#include "input/streams/request.hpp"

#include <cmath>

namespace ringscan {

void SizeLimit::require_room_for(const Hdf5Object& values, const Shape& shape, std::int64_t detectors) const {
  constexpr double kLeastBytesPerSample = sizeof(std::int32_t) + sizeof(double);
  const auto samples = static_cast<double>(element_count(shape));
  if (samples == 0) throw InputError("{}: is empty", values.place());
  if (detectors > kMostDetectors) {
    throw InputError("{}: has {} detectors; the limit is {}", values.place(), detectors, kMostDetectors);
  }
  require_room(values.place(), samples / ranks_, samples / ranks_ * kLeastBytesPerSample);
}

void SizeLimit::require_room(const std::string& what, double samples, double bytes) const {
  if (samples > kMostSamples) {
    throw InputError("{}: a rank would hold {:.3g} samples, and the limit is 2^31; use at least {:.0f} ranks",
                     what, samples, std::ceil(ranks_ * samples / kMostSamples));
  }
  if (bytes > memory_.bytes) {
    throw InputError("{}: a rank needs {:.3g} MB for its samples alone, but {} {:.3g} MB; use more {}", what,
                     bytes / kMegabyte,
                     memory_.set_by_user ? "run.memory_limit_mb is" : "its share of the machine is",
                     memory_.bytes / kMegabyte, memory_.set_by_user ? "ranks" : "nodes");
  }
}

}  // namespace ringscan
