#pragma once

#include <optional>

#include "io/stream_input.hpp"
#include "io/streams/summary.hpp"
#include "scan/ring.hpp"

namespace ringscan::streams {

/// Takes `destripe.subtract` from the values of a file of rings, and leaves only a fixed sky in its W and G.
/// No MPI; throws `InputError`.
class RingDipole {
 public:
  RingDipole(const Hdf5Reader& file, const FileSummary& summary, Subtracted subtract, bool simulated);

  /// For one ring of the detector in `row`, whose values lie from `first` on, still in the file's unit.
  void subtract(int64_t row, int64_t ring, ObservedStreams& streams, int64_t first);

 private:
  Vec3 orbit_at(int64_t ring) const;
  Directions directions(int64_t row, int64_t ring);
  template <class T>
  std::vector<T> read_ring(const std::string& name, int64_t row, int64_t ring) const;

  const Hdf5Reader& file_;
  const FileSummary& summary_;
  DipoleParts from_total_;
  DipoleParts from_reference_;
  std::optional<Hdf5Dataset> velocity_, circles_;
  std::optional<RingSampler> sampler_;
  Array<double> x_, y_, z_;
};

}  // namespace ringscan::streams
