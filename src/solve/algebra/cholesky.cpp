#include "solve/algebra/cholesky.hpp"

#include <cblas.h>
#include <sys/mman.h>

#include <Eigen/Cholesky>

namespace ringscan {
namespace {

// Eigen is compiled for any processor, while OpenBLAS picks its kernels at run time. So Eigen gets only tiles
// of up to this many rows, and OpenBLAS nearly all of the arithmetic.
constexpr int kLargestEigenTile = 24;

// Leaves the tile as it is, unless it is positive.
bool factorise_tile(double* corner, blasint size, blasint stride) {
  using Tile = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor, kLargestEigenTile,
                             kLargestEigenTile>;
  Eigen::Map<Tile, 0, Eigen::OuterStride<>> tile(corner, size, size, Eigen::OuterStride<>(stride));
  const Eigen::LLT<Tile> factor(tile);
  if (factor.info() != Eigen::Success || factor.matrixLLT().diagonal().hasNaN()) return false;
  tile.triangularView<Eigen::Lower>() = factor.matrixLLT();
  return true;
}

// Halving also narrows a tile that is not positive down to the row at fault.
int factorise_by_halves(double* corner, blasint size, blasint stride) {
  if (size <= kLargestEigenTile && factorise_tile(corner, size, stride)) return 0;
  if (size == 1) return 1;
  const blasint first = size / 2, second = size - first;
  if (const int row = factorise_by_halves(corner, first, stride); row != 0) return row;
  double* below = corner + int64_t{first} * stride;
  cblas_dtrsm(CblasRowMajor, CblasRight, CblasLower, CblasTrans, CblasNonUnit, second, first, 1, corner,
              stride, below, stride);
  cblas_dsyrk(CblasRowMajor, CblasLower, CblasNoTrans, second, first, -1, below, stride, 1, below + first,
              stride);
  const int row = factorise_by_halves(below + first, second, stride);
  return row == 0 ? 0 : static_cast<int>(first) + row;
}

}  // namespace

bool claim_blas_buffer() {
  static bool claimed = false;
  if (claimed) return true;
  void* room = mmap(nullptr, kBlasBufferBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (room == MAP_FAILED) return false;
  munmap(room, kBlasBufferBytes);
  double factor = 1, vector = 1;
  cblas_dtrsm(CblasRowMajor, CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, 1, 1, 1, &factor, 1, &vector,
              1);
  claimed = true;
  return true;
}

int factorise(double* matrix, int64_t size) {
  return size == 0 ? 0 : factorise_by_halves(matrix, static_cast<blasint>(size), static_cast<blasint>(size));
}

void solve_factorised(const double* factor, Batch<double> vectors) {
  const auto size = static_cast<blasint>(vectors.rows);
  if (size == 0) return;
  for (const auto transposed : {CblasNoTrans, CblasTrans}) {
    // For one vector, the routine for matrices would spend most of its time in repacking the factor.
    if (vectors.width == 1) {
      cblas_dtrsv(CblasRowMajor, CblasLower, transposed, CblasNonUnit, size, factor, size, vectors.values, 1);
    } else {
      cblas_dtrsm(CblasRowMajor, CblasLeft, CblasLower, transposed, CblasNonUnit, size, vectors.width, 1,
                  factor, size, vectors.values, vectors.width);
    }
  }
}

}  // namespace ringscan
