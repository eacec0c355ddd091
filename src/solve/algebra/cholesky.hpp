#pragma once

#include <cstdint>
#include <span>

namespace ringscan {

/// The addresses that OpenBLAS maps for a thread's work, of which it uses few.
inline constexpr std::size_t kBlasBufferBytes = 129 << 20;

/// OpenBLAS maps its buffer at the first call, and tries for ever if a limit on the process forbids it. This
/// makes that call if it is safe, and says whether it was.
bool claim_blas_buffer();

/// Turns the lower triangle of a square matrix, stored by rows, into its Cholesky factor. Returns 0, or the
/// first row that is not positive, counted from 1.
int factorise(double* matrix, std::int64_t size);
void solve_factorised(const double* factor, std::span<double> vector);

}  // namespace ringscan
