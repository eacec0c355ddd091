#include "solve/algebra/matrix_product.hpp"

#include <cblas.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solve/algebra/matrix_product.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

// BLAS repacks both factors at each call, and runs narrow kernels on processors that are newer than it is.
// The long factor of a panel's product needs no packing, and this kernel has the processor's widest vectors.
HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Doubles = hn::CappedTag<double, 8>;
constexpr int64_t kDoubles = hn::MaxLanes(Doubles());
// A patch of the sum fills three quarters of the vector registers.
constexpr int64_t kPatchVectors = 3, kPatchColumns = kPatchVectors * kDoubles;
constexpr int64_t kPatchRows = kDoubles == 8 ? 8 : 4;
// Over so many terms, a strip of a stays in the first-level cache, and all of b in the second.
constexpr int64_t kMostTerms = 192;

// Some rows of a, over some terms of the product.
struct Strip {
  const double* values;
  int64_t row_step, term_step, terms;
};

// Adds a strip times some packed columns of b to a whole patch, whose rows are `stride` apart. Meanwhile it
// fetches every `fetch_step`th value from `wanted` on, one with each term.
HWY_NOINLINE void add_patch(const Strip& a, const double* b, double* patch, int64_t stride,
                            const double* wanted, int64_t fetch_step) {
  const Doubles d;
  std::array<std::array<hn::Vec<Doubles>, kPatchVectors>, kPatchRows> sums;
#pragma GCC unroll 8
  for (int64_t i = 0; i < kPatchRows; ++i) {
    for (int64_t v = 0; v < kPatchVectors; ++v) {
      sums[i][v] = hn::Zero(d);
      __builtin_prefetch(patch + i * stride + v * kDoubles, 1);
    }
  }
  for (int64_t k = 0; k < a.terms; ++k) {
    __builtin_prefetch(wanted + k * fetch_step, 0, 2);
#pragma GCC unroll 8
    for (int64_t i = 0; i < kPatchRows; ++i) {
      const auto factor = hn::Set(d, a.values[i * a.row_step + k * a.term_step]);
      for (int64_t v = 0; v < kPatchVectors; ++v)
        sums[i][v] = hn::MulAdd(factor, hn::Load(d, b + k * kPatchColumns + v * kDoubles), sums[i][v]);
    }
  }
#pragma GCC unroll 8
  for (int64_t i = 0; i < kPatchRows; ++i) {
    for (int64_t v = 0; v < kPatchVectors; ++v) {
      double* place = patch + i * stride + v * kDoubles;
      hn::StoreU(hn::Add(hn::LoadU(d, place), sums[i][v]), d, place);
    }
  }
}

// Copies `factor` times some terms of b in the shape (patches, terms, `kPatchColumns`), padded with zeros.
void pack_columns(double factor, Batch<const double> b, Taken of_b, Slab terms, int64_t width,
                  Array<double>& packed) {
  packed.resize((width + kPatchColumns - 1) / kPatchColumns * kPatchColumns * terms.size());
  if (width % kPatchColumns != 0) std::fill(packed.end() - kPatchColumns * terms.size(), packed.end(), 0);
  const auto copy = [&](int64_t k, int64_t first, const double* from, int64_t step) {
    double* to = packed.data() + first * terms.size() + (k - terms.begin) * kPatchColumns;
    for (int64_t j = 0; j < std::min(kPatchColumns, width - first); ++j) to[j] = factor * from[j * step];
  };
  if (of_b == Taken::as_is) {
    for (int64_t k = terms.begin; k < terms.end; ++k) {
      for (int64_t first = 0; first < width; first += kPatchColumns) copy(k, first, &b(k, 0) + first, 1);
    }
    return;
  }
  for (int64_t first = 0; first < width; first += kPatchColumns) {
    for (int64_t k = terms.begin; k < terms.end; ++k) copy(k, first, &b(first, 0) + k, b.width);
  }
}

// Copies the first `rows` of a strip into `room`, term by term, and pads them with zeros.
Strip packed_strip(const Strip& strip, int64_t rows, double* room) {
  for (int64_t k = 0; k < strip.terms; ++k) {
    const double* from = strip.values + k * strip.term_step;
    if (rows == kPatchRows && strip.row_step == 1) {
      std::copy_n(from, kPatchRows, room + k * kPatchRows);
      continue;
    }
    for (int64_t i = 0; i < kPatchRows; ++i)
      room[k * kPatchRows + i] = i < rows ? from[i * strip.row_step] : 0;
  }
  return {room, 1, kPatchRows, strip.terms};
}

// Adds a strip times all packed columns to the few rows of `sum`.
void add_strip(Strip strip, const double* packed, Batch<double> sum) {
  const double* next = strip.values + kPatchRows * strip.row_step;
  const int64_t row_step = strip.row_step, fetch_step = strip.term_step;
  std::array<double, kPatchRows * kMostTerms> room;
  // The rows of a transposed strip would crowd into a few sets of the cache.
  if (sum.rows < kPatchRows || strip.term_step != 1) strip = packed_strip(strip, sum.rows, room.data());
  for (int64_t first = 0; first < sum.width; first += kPatchColumns, packed += kPatchColumns * strip.terms) {
    const double* wanted = next + first / kPatchColumns % kPatchRows * row_step;
    const int64_t columns = std::min(kPatchColumns, sum.width - first);
    if (sum.rows == kPatchRows && columns == kPatchColumns) {
      add_patch(strip, packed, sum.values + first, sum.width, wanted, fetch_step);
      continue;
    }
    std::array<double, kPatchRows * kPatchColumns> patch{};
    add_patch(strip, packed, patch.data(), kPatchColumns, wanted, fetch_step);
    for (int64_t i = 0; i < sum.rows; ++i) {
      for (int64_t j = 0; j < columns; ++j)
        sum.values[i * sum.width + first + j] += patch[i * kPatchColumns + j];
    }
  }
}

void add_product_by_patches(double factor, Batch<const double> a, Taken of_a, Batch<const double> b,
                            Taken of_b, Batch<double> sum) {
  const bool turned = of_a == Taken::transposed;
  const int64_t depth = turned ? a.rows : a.width;
  const int64_t row_step = turned ? 1 : a.width, term_step = turned ? a.width : 1;
  thread_local Array<double> packed;
  for (int64_t first = 0; first < depth; first += kMostTerms) {
    const Slab terms = overlap({first, first + kMostTerms}, {0, depth});
    pack_columns(factor, b, of_b, terms, sum.width, packed);
    for (int64_t row = 0; row < sum.rows; row += kPatchRows) {
      add_strip({a.values + row * row_step + first * term_step, row_step, term_step, terms.size()},
                packed.data(), sum.part(overlap({row, row + kPatchRows}, {0, sum.rows})));
    }
  }
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(add_product_by_patches);

void add_matrix_product(double factor, Batch<const double> a, Taken of_a, Batch<const double> b, Taken of_b,
                        Batch<double> sum) {
  // BLAS is the faster for a few columns, and where the user has given it threads.
  constexpr int kFewestColumns = 24;
  if (sum.width >= kFewestColumns && openblas_get_num_threads() == 1)
    return HWY_DYNAMIC_DISPATCH(add_product_by_patches)(factor, a, of_a, b, of_b, sum);
  const auto flag = [](Taken taken) { return taken == Taken::as_is ? CblasNoTrans : CblasTrans; };
  const auto depth = static_cast<blasint>(of_a == Taken::transposed ? a.rows : a.width);
  cblas_dgemm(CblasRowMajor, flag(of_a), flag(of_b), static_cast<blasint>(sum.rows), sum.width, depth, factor,
              a.values, a.width, b.values, b.width, 1, sum.values, sum.width);
}

}  // namespace ringscan
#endif
