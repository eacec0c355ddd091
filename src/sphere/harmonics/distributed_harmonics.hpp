#pragma once

#include "base/mpi/comm.hpp"
#include "sphere/harmonics/harmonics.hpp"

namespace ringscan {

/// Holds a_lm spread over the ranks, each of which has a range of m. They are all zero at first.
class DistributedHarmonics {
 public:
  DistributedHarmonics(const Comm& comm, int lmax, int components);

  /// Stores a coefficient if its order belongs to this rank, and otherwise does nothing.
  void offer(int component, int l, int m, std::complex<float> value);
  /// Moves the coefficients into a source. Every rank must then ask that source for the same orders.
  HarmonicsSource into_source() &&;

 private:
  int64_t index(int l, int64_t m) const;
  void gather(int component, Slab orders, int last_l, std::complex<float>* out) const;

  Comm comm_;
  int lmax_;
  Slab orders_;
  std::vector<Array<std::complex<float>>> components_;
};

}  // namespace ringscan
