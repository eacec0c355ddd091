#pragma once

#include "base/mpi/comm.hpp"
#include "sphere/harmonics/harmonics.hpp"

namespace ringscan {

/// a_lm that the ranks hold between them, each a range of m. All zero at first.
class SpreadHarmonics {
 public:
  SpreadHarmonics(const Comm& comm, int lmax, int components);

  /// Keeps a coefficient if it is this rank's.
  void offer(int component, int l, int m, std::complex<float> value);
  /// Hands them over to a source that is collective: all ranks ask it for the same.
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
