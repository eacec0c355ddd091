// This file implements `Grid::pixels`. Floating-point lanes find each face, column and row, and integer lanes
// then interleave their bits.
#include <algorithm>
#include <array>
#include <bit>

#include "base/units.hpp"
#include "sphere/grids/cube.hpp"
#include "sphere/grids/grid.hpp"
#include "sphere/grids/grid_order.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sphere/grids/grid_vector.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr std::size_t kBlock = 16;  // The kernels take whole blocks, which hold whole vectors of any type.
constexpr std::size_t kBatch = 16 * kBlock;
constexpr int kCellBits = 13;
static_assert(kMaxNside <= 1 << kCellBits && kMaxCubeResolution - 1 <= kCellBits);

using Doubles = hn::CappedTag<double, kBlock>;
using Words = hn::CappedTag<std::uint32_t, kBlock>;
using Vector = hn::Vec<Doubles>;
using WordVector = hn::Vec<Words>;

HWY_INLINE Vector splat(double value) {
  return hn::Set(Doubles(), value);
}

HWY_INLINE Vector load(const double* from) {
  return hn::LoadU(Doubles(), from);
}

HWY_INLINE void store(Vector values, double* to) {
  hn::StoreU(values, Doubles(), to);
}

// Packs face, row and column into the bit fields of one whole number.
HWY_INLINE Vector pack(Vector face, Vector column, Vector row) {
  return hn::MulAdd(hn::MulAdd(face, splat(1 << kCellBits), row), splat(1 << kCellBits), column);
}

// Splits the angle between (x, y) and the nearer axis into `base` right angles plus atan(`tangent`), with
// |tangent| <= tan(pi / 8).
HWY_INLINE void reduce_angle(Vector x, Vector y, double* base, double* tangent) {
  const Vector small = hn::Min(hn::Abs(x), hn::Abs(y));
  const Vector large = hn::Max(hn::Max(hn::Abs(x), hn::Abs(y)), splat(1e-300));
  const auto near_diagonal = hn::Gt(small, hn::Mul(large, splat(std::numbers::sqrt2 - 1)));
  store(hn::IfThenElseZero(near_diagonal, splat(0.5)), base);
  store(hn::Div(hn::Sub(small, hn::IfThenElseZero(near_diagonal, large)),
                hn::Add(large, hn::IfThenElseZero(near_diagonal, small))),
        tangent);
}

// Returns atan2(y, x) in right angles, in [0, 4), given the results of `reduce_angle`.
HWY_INLINE Vector longitude(Vector x, Vector y, Vector base, Vector tangent) {
  // This Chebyshev fit gives atan(t) / t to 1e-16 for |t| <= tan(pi / 8). It is a polynomial in t^2, with the
  // highest power first.
  constexpr std::array kSeries{0.021132810313338496,
                               -0.0434784293457331,
                               0.056882767804654844,
                               -0.0664022008540203,
                               0.07689951902451446,
                               -0.09090772961650327,
                               0.11111106175584769,
                               -0.14285714180856576,
                               0.19999999998853618,
                               -0.3333333333332843,
                               1.0};
  const Vector square = hn::Mul(tangent, tangent);
  const Vector fourth = hn::Mul(square, square);
  Vector series = splat(kSeries[0] * 2 / kPi);
  for (std::size_t k = 1; k < kSeries.size(); k += 2) {
    series = hn::MulAdd(series, fourth,
                        hn::MulAdd(square, splat(kSeries[k] * 2 / kPi), splat(kSeries[k + 1] * 2 / kPi)));
  }
  Vector angle = hn::MulAdd(series, tangent, base);
  angle = hn::IfThenElse(hn::Gt(hn::Abs(y), hn::Abs(x)), hn::Sub(splat(1), angle), angle);
  angle = hn::IfThenElse(hn::Lt(x, splat(0)), hn::Sub(splat(2), angle), angle);
  // The margin keeps later sums from rounding up into a face that does not exist.
  return hn::IfThenElse(hn::Lt(y, splat(0)), hn::Min(hn::Sub(splat(4), angle), splat(4 - 0x1p-48)), angle);
}

// Returns the packed cell of a point between the polar caps, where pixel edges are two families of straight
// lines in longitude and z. `turn` is the longitude in right angles.
HWY_INLINE Vector healpix_belt(Vector turn, Vector z, Vector side) {
  const Vector middle = hn::Add(turn, splat(0.5));
  const Vector rising = hn::NegMulAdd(z, splat(0.75), middle);
  const Vector falling = hn::MulAdd(z, splat(0.75), middle);
  const Vector rising_face = hn::Floor(rising);
  const Vector falling_face = hn::Floor(falling);
  const Vector equatorial =
      hn::IfThenElse(hn::Eq(rising_face, splat(4)), splat(4), hn::Add(rising_face, splat(4)));
  const Vector polar =
      hn::IfThenElse(hn::Lt(rising_face, falling_face), rising_face, hn::Add(falling_face, splat(8)));
  return pack(hn::IfThenElse(hn::Eq(rising_face, falling_face), equatorial, polar),
              hn::Floor(hn::Mul(side, hn::Sub(falling, falling_face))),
              hn::Sub(hn::Sub(side, splat(1)), hn::Floor(hn::Mul(side, hn::Sub(rising, rising_face)))));
}

HWY_INLINE Vector healpix_cap(Vector turn, Vector z, Vector side) {
  const Vector quadrant = hn::Floor(turn);
  const Vector within = hn::Sub(turn, quadrant);
  const Vector depth = hn::Max(hn::Sub(splat(1), hn::Abs(z)), splat(0));
  const Vector radius = hn::Mul(side, hn::Sqrt(hn::Mul(splat(3), depth)));
  const Vector last = hn::Sub(side, splat(1));
  const Vector east = hn::Min(last, hn::Floor(hn::Mul(within, radius)));
  const Vector west = hn::Min(last, hn::Floor(hn::Mul(hn::Sub(splat(1), within), radius)));
  return hn::IfThenElse(hn::Gt(z, splat(0)), pack(quadrant, hn::Sub(last, west), hn::Sub(last, east)),
                        pack(hn::Add(quadrant, splat(8)), east, west));
}

HWY_INLINE Vector healpix_cell(Vector turn, Vector z, Vector side) {
  const auto in_cap = hn::Gt(hn::Abs(z), splat(2.0 / 3));
  if (hn::AllFalse(Doubles(), in_cap)) return healpix_belt(turn, z, side);
  const Vector cap = healpix_cap(turn, z, side);
  if (hn::AllTrue(Doubles(), in_cap)) return cap;
  return hn::IfThenElse(in_cap, cap, healpix_belt(turn, z, side));
}

// Returns the equal-area x of the gnomonic point (a, b). Swapping the arguments gives y.
HWY_INLINE Vector equal_area(Vector a, Vector b) {
  using namespace cube;
  const Vector aa = hn::Mul(a, a);
  const Vector bb = hn::Mul(b, b);
  const Vector rest = hn::Sub(splat(1), aa);
  const Vector c = hn::MulAdd(bb, hn::MulAdd(splat(kC02), bb, hn::MulAdd(splat(kC11), aa, splat(kC01))),
                              hn::MulAdd(aa, hn::MulAdd(splat(kC20), aa, splat(kC10)), splat(kC00)));
  const Vector across =
      hn::MulAdd(hn::Sub(splat(1), bb), c, hn::MulAdd(splat(kM - kGamma), aa, splat(kGamma)));
  const Vector along = hn::NegMulAdd(rest, hn::MulAdd(splat(kD1), aa, splat(kD0)), splat(kOmega));
  const Vector stretch =
      hn::MulAdd(rest, hn::MulAdd(bb, across, hn::MulAdd(aa, along, splat(kGammaStar - 1))), splat(1));
  return hn::Mul(a, stretch);
}

HWY_INLINE Vector cube_index(Vector x, Vector side) {
  const Vector index = hn::Floor(hn::Mul(hn::Add(x, splat(1)), hn::Mul(side, splat(0.5))));
  return hn::Min(hn::Max(index, splat(0)), hn::Sub(side, splat(1)));
}

HWY_INLINE void project_on_face(Vector x, Vector y, Vector z, double* faces, double* as, double* bs) {
  const auto on_z = hn::Ge(hn::Abs(z), hn::Max(hn::Abs(x), hn::Abs(y)));
  const auto on_y = hn::Ge(hn::Abs(y), hn::Abs(x));
  const Vector height = hn::IfThenElse(on_z, z, hn::IfThenElse(on_y, y, x));
  const auto behind = hn::Lt(height, splat(0));
  const Vector face =
      hn::IfThenElse(on_z, hn::IfThenElseZero(behind, splat(5)),
                     hn::Add(hn::IfThenElse(on_y, splat(2), splat(1)), hn::IfThenElseZero(behind, splat(2))));
  const Vector signed_scale = hn::Div(splat(1), height);
  const Vector scale = hn::Abs(signed_scale);
  const Vector a =
      hn::IfThenElse(on_z, hn::Mul(y, scale), hn::Mul(hn::IfThenElse(on_y, hn::Neg(x), y), signed_scale));
  const Vector b = hn::IfThenElse(on_z, hn::Mul(hn::Neg(x), signed_scale), hn::Mul(z, scale));
  store(face, faces);
  store(a, as);
  store(b, bs);
}

template <int kShift>
HWY_INLINE WordVector swap_bits(WordVector bits, std::uint32_t lower) {
  const WordVector differ = hn::And(hn::Xor(bits, hn::ShiftRight<kShift>(bits)), hn::Set(Words(), lower));
  return hn::Xor(bits, hn::Xor(differ, hn::ShiftLeft<kShift>(differ)));
}

HWY_INLINE WordVector nested_number(WordVector cell, int face_shift) {
  const WordVector field = hn::Set(Words(), (1 << kCellBits) - 1);
  const WordVector row = hn::And(hn::ShiftRight<kCellBits>(cell), field);
  WordVector bits = hn::Or(hn::And(cell, field), hn::ShiftLeft<16>(row));
  bits = swap_bits<4>(swap_bits<8>(bits, 0x0000FF00), 0x00F000F0);
  bits = swap_bits<1>(swap_bits<2>(bits, 0x0C0C0C0C), 0x22222222);
  return hn::Or(bits, hn::ShiftLeftSame(hn::ShiftRight<2 * kCellBits>(cell), face_shift));
}

// Finds the pixels of up to `kBatch` directions. It uses several short loops, because the processor overlaps
// their iterations far better than those of one long chain of operations.
void number_batch(const Grid& grid, const double* x, const double* y, const double* z, std::size_t count,
                  std::int32_t* numbers) {
  const std::size_t lanes = hn::Lanes(Doubles());
  const Vector side = splat(static_cast<double>(grid.side()));
  HWY_ALIGN double cell[kBatch], a[kBatch], b[kBatch];
  if (grid.kind == GridKind::healpix) {
    for (std::size_t i = 0; i < count; i += lanes) reduce_angle(load(x + i), load(y + i), a + i, b + i);
    for (std::size_t i = 0; i < count; i += lanes)
      store(longitude(load(x + i), load(y + i), load(a + i), load(b + i)), a + i);
    for (std::size_t i = 0; i < count; i += lanes)
      store(healpix_cell(load(a + i), load(z + i), side), cell + i);
  } else {
    for (std::size_t i = 0; i < count; i += lanes)
      project_on_face(load(x + i), load(y + i), load(z + i), cell + i, a + i, b + i);
    for (std::size_t i = 0; i < count; i += lanes) {
      const Vector across = equal_area(load(a + i), load(b + i));
      store(equal_area(load(b + i), load(a + i)), b + i);
      store(across, a + i);
    }
    for (std::size_t i = 0; i < count; i += lanes) {
      store(pack(load(cell + i), cube_index(load(a + i), side), cube_index(load(b + i), side)), cell + i);
    }
  }
  const hn::Rebind<std::int32_t, Doubles> narrow;
  for (std::size_t i = 0; i < count; i += lanes)
    hn::StoreU(hn::DemoteTo(narrow, load(cell + i)), narrow, numbers + i);
  const Words words;
  const int face_shift = 2 * std::countr_zero(static_cast<std::uint64_t>(grid.side()));
  auto* cells = reinterpret_cast<std::uint32_t*>(numbers);
  for (std::size_t i = 0; i < count; i += hn::Lanes(words)) {
    hn::StoreU(nested_number(hn::LoadU(words, cells + i), face_shift), words, cells + i);
  }
}

void number_pixels(const Grid& grid, const Directions& directions, std::span<std::int32_t> numbers) {
  const std::size_t whole = numbers.size() / kBlock * kBlock;
  for (std::size_t i = 0; i < whole; i += kBatch) {
    number_batch(grid, &directions.x[i], &directions.y[i], &directions.z[i], std::min(kBatch, whole - i),
                 &numbers[i]);
  }
  if (whole == numbers.size()) return;
  // The tail takes the same instructions, so that a pixel does not depend on its place in the array.
  std::array<double, kBlock> x{}, y{}, z{};
  std::array<std::int32_t, kBlock> tail{};
  for (std::size_t i = 0; i < kBlock; ++i) {
    const std::size_t source = std::min(whole + i, numbers.size() - 1);
    x[i] = directions.x[source];
    y[i] = directions.y[source];
    z[i] = directions.z[source];
  }
  number_batch(grid, x.data(), y.data(), z.data(), kBlock, tail.data());
  std::copy_n(tail.begin(), numbers.size() - whole, numbers.begin() + whole);
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(number_pixels);

void Grid::pixels(const Directions& directions, std::span<std::int32_t> numbers) const {
  if (is_nested(*this)) {
    HWY_DYNAMIC_DISPATCH(number_pixels)(*this, directions, numbers);
    return;
  }
  for (std::size_t i = 0; i < numbers.size(); ++i)
    numbers[i] = pixel({directions.x[i], directions.y[i], directions.z[i]});
}

}  // namespace ringscan
#endif
