#include "sphere/harmonics/rotation.hpp"

#include <alm.h>
#include <alm_powspec_tools.h>
#include <dlfcn.h>
#include <rotmatrix.h>

#include <algorithm>
#include <cstdlib>

namespace ringscan {
namespace {

// While it lives, HEALPix keeps to one thread, unless OMP_NUM_THREADS asks for more. The runtime of OpenMP is
// looked up by name, as it is whichever HEALPix was built with, if any.
class OneOpenMpThread {
 public:
  OneOpenMpThread() {
    const auto get_threads = reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, "omp_get_max_threads"));
    if (get_threads == nullptr || std::getenv("OMP_NUM_THREADS") != nullptr) return;
    callers_threads_ = get_threads();
    set_threads_ = reinterpret_cast<void (*)(int)>(dlsym(RTLD_DEFAULT, "omp_set_num_threads"));
    if (set_threads_ != nullptr) set_threads_(1);
  }
  OneOpenMpThread(const OneOpenMpThread&) = delete;
  OneOpenMpThread& operator=(const OneOpenMpThread&) = delete;
  ~OneOpenMpThread() {
    if (set_threads_ != nullptr) set_threads_(callers_threads_);
  }

 private:
  void (*set_threads_)(int) = nullptr;
  int callers_threads_ = 1;
};

}  // namespace

void rotate_harmonics(Harmonics& harmonics, Frame from, Frame to) {
  if (from == to) return;
  const OneOpenMpThread one_thread;
  const auto [x, y, z] = frame_rotation(from, to).rows;
  const rotmatrix matrix(x.x, x.y, x.z, y.x, y.y, y.z, z.x, z.y, z.z);
  const int64_t count = Harmonics::count(harmonics.lmax);
  Alm<std::complex<float>> turned(harmonics.lmax, harmonics.lmax);
  // E and B are scalar fields, so they rotate as T does.
  for (int c = 0; c < harmonics.components; ++c) {
    std::copy_n(&harmonics.at(c, 0, 0), count, &turned(0, 0));
    rotate_alm(turned, matrix);
    std::copy_n(&turned(0, 0), count, &harmonics.at(c, 0, 0));
  }
}

double rotation_bytes(int lmax) {
  // The rotation holds a copy of one component and at most two of Wigner's matrices.
  return Harmonics::bytes(lmax, 1) + 2 * 8 * (lmax + 1.0) * (2 * lmax + 1.0);
}

}  // namespace ringscan
