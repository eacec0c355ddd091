#pragma once

#include "solve/algebra/batch.hpp"

// Dense Cholesky factors of matrices that one rank holds whole. Matrices are square and stored by rows.
namespace ringscan {

/// OpenBLAS maps this many bytes of addresses for a thread's work, of which it uses few.
inline constexpr std::size_t kBlasBufferBytes = 129 << 20;

/// OpenBLAS maps its buffer at the first call, and tries for ever if a limit on the process forbids it. This
/// makes that call if it is safe, and returns whether it was. Call it before anything else that uses BLAS.
bool claim_blas_buffer();

/// Turns the lower triangle of a matrix into its Cholesky factor, and leaves the rest as it is. Returns 0, or
/// the first row whose pivot is not positive, counted from 1. The rows before that one are factorised.
int factorise(double* matrix, int64_t size);

/// Replaces right-hand sides, of any number, by their solutions. The factor has `vectors.rows` rows.
void solve_factorised(const double* factor, Batch<double> vectors);

}  // namespace ringscan
