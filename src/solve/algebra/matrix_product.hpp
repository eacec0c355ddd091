#pragma once

#include "solve/algebra/batch.hpp"

namespace ringscan {

/// How a matrix, which is stored by rows, enters a product.
enum class Taken { as_is, transposed };

/// Adds `factor` times the product of a and b to `sum`, which must overlap neither. It is fastest for a `sum`
/// whose width is a multiple of 24 and at most a few hundred. `claim_blas_buffer` must have succeeded.
void add_matrix_product(double factor, Batch<const double> a, Taken of_a, Batch<const double> b, Taken of_b,
                        Batch<double> sum);

}  // namespace ringscan
