#include "harmonics/rotation.hpp"

#include <alm.h>
#include <alm_powspec_tools.h>
#include <rotmatrix.h>

#include <algorithm>

namespace ringscan {

void rotate_harmonics(Harmonics& harmonics, Frame from, Frame to) {
  if (from == to) return;
  const auto [x, y, z] = frame_rotation(from, to).rows;
  const rotmatrix matrix(x.x, x.y, x.z, y.x, y.y, y.z, z.x, z.y, z.z);
  const int64_t count = Harmonics::count(harmonics.lmax);
  Alm<std::complex<float>> turned(harmonics.lmax, harmonics.lmax);
  // E and B turn as T does.
  for (int c = 0; c < harmonics.components; ++c) {
    std::copy_n(&harmonics.at(c, 0, 0), count, &turned(0, 0));
    rotate_alm(turned, matrix);
    std::copy_n(&turned(0, 0), count, &harmonics.at(c, 0, 0));
  }
}

double rotation_bytes(int lmax) {
  // One copy, and at most two of Wigner's matrices.
  return Harmonics::bytes(lmax, 1) + 2 * 8 * (lmax + 1.0) * (2 * lmax + 1.0);
}

}  // namespace ringscan
