#include "solve/algebra/cholesky.hpp"

#include <cblas.h>
#include <sys/mman.h>

extern "C" void dpotrf_(const char* triangle, const blasint* size, double* matrix, const blasint* stride,
                        blasint* info);

namespace ringscan {

bool claim_blas_buffer() {
  static bool claimed = false;
  if (claimed) return true;
  void* room = mmap(nullptr, kBlasBufferBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (room == MAP_FAILED) return false;
  munmap(room, kBlasBufferBytes);
  double matrix = 1;
  factorise(&matrix, 1);
  claimed = true;
  return true;
}

int factorise(double* matrix, std::int64_t size) {
  const auto rows = static_cast<blasint>(size);
  blasint info = 0;
  dpotrf_("U", &rows, matrix, &rows, &info);
  return static_cast<int>(info);
}

void solve_factorised(const double* factor, std::span<double> vector) {
  const auto size = static_cast<blasint>(vector.size());
  for (const auto transposed : {CblasNoTrans, CblasTrans})
    cblas_dtrsv(CblasRowMajor, CblasLower, transposed, CblasNonUnit, size, factor, size, vector.data(), 1);
}

}  // namespace ringscan
