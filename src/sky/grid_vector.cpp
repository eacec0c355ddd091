// Grid::pixels. Floating-point lanes find each face, column and row; integer lanes interleave their bits.
#include <algorithm>
#include <array>
#include <bit>

#include "core/units.hpp"
#include "sky/cube.hpp"
#include "sky/grid.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sky/grid_vector.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr std::size_t kBlock = 16;  // The kernels take whole blocks, which hold whole vectors of any type.
constexpr int kCellBits = 13;
static_assert(kMaxNside <= 1 << kCellBits && kMaxCubeResolution - 1 <= kCellBits);

using Doubles = hn::CappedTag<double, kBlock>;
using Words = hn::CappedTag<std::uint32_t, kBlock>;
using Vector = hn::Vec<Doubles>;
using WordVector = hn::Vec<Words>;

HWY_INLINE Vector all(double value) {
  return hn::Set(Doubles(), value);
}

// Face, row and column as the bit fields of one whole number.
HWY_INLINE Vector pack(Vector face, Vector column, Vector row) {
  return hn::MulAdd(hn::MulAdd(face, all(1 << kCellBits), row), all(1 << kCellBits), column);
}

// atan2(y, x) in right angles, in [0, 4).
HWY_INLINE Vector longitude(Vector x, Vector y) {
  // A Chebyshev fit of atan(t) / t in t^2 for |t| <= tan(pi / 8), highest power first; good to 1e-16.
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
  const Vector small = hn::Min(hn::Abs(x), hn::Abs(y));
  const Vector large = hn::Max(hn::Max(hn::Abs(x), hn::Abs(y)), all(1e-300));
  const auto near_diagonal = hn::Gt(small, hn::Mul(large, all(std::numbers::sqrt2 - 1)));
  const Vector t = hn::Div(hn::Sub(small, hn::IfThenElseZero(near_diagonal, large)),
                           hn::Add(large, hn::IfThenElseZero(near_diagonal, small)));
  const Vector square = hn::Mul(t, t);
  Vector series = all(kSeries[0] * 2 / kPi);
  for (std::size_t k = 1; k < kSeries.size(); ++k)
    series = hn::MulAdd(series, square, all(kSeries[k] * 2 / kPi));
  Vector angle = hn::MulAdd(series, t, hn::IfThenElseZero(near_diagonal, all(0.5)));
  angle = hn::IfThenElse(hn::Gt(hn::Abs(y), hn::Abs(x)), hn::Sub(all(1), angle), angle);
  angle = hn::IfThenElse(hn::Lt(x, all(0)), hn::Sub(all(2), angle), angle);
  // The margin keeps later sums from rounding up into a face that does not exist.
  return hn::IfThenElse(hn::Lt(y, all(0)), hn::Min(hn::Sub(all(4), angle), all(4 - 0x1p-48)), angle);
}

// Between the caps, pixel edges are two families of straight lines in (longitude, z).
HWY_INLINE Vector healpix_belt(Vector turn, Vector z, Vector side) {
  const Vector middle = hn::Add(turn, all(0.5));
  const Vector rising = hn::NegMulAdd(z, all(0.75), middle);
  const Vector falling = hn::MulAdd(z, all(0.75), middle);
  const Vector rising_face = hn::Floor(rising);
  const Vector falling_face = hn::Floor(falling);
  const Vector equatorial = hn::IfThenElse(hn::Eq(rising_face, all(4)), all(4), hn::Add(rising_face, all(4)));
  const Vector polar =
      hn::IfThenElse(hn::Lt(rising_face, falling_face), rising_face, hn::Add(falling_face, all(8)));
  return pack(hn::IfThenElse(hn::Eq(rising_face, falling_face), equatorial, polar),
              hn::Floor(hn::Mul(side, hn::Sub(falling, falling_face))),
              hn::Sub(hn::Sub(side, all(1)), hn::Floor(hn::Mul(side, hn::Sub(rising, rising_face)))));
}

HWY_INLINE Vector healpix_cap(Vector turn, Vector z, Vector side) {
  const Vector quadrant = hn::Floor(turn);
  const Vector within = hn::Sub(turn, quadrant);
  const Vector depth = hn::Max(hn::Sub(all(1), hn::Abs(z)), all(0));
  const Vector radius = hn::Mul(side, hn::Sqrt(hn::Mul(all(3), depth)));
  const Vector last = hn::Sub(side, all(1));
  const Vector east = hn::Min(last, hn::Floor(hn::Mul(within, radius)));
  const Vector west = hn::Min(last, hn::Floor(hn::Mul(hn::Sub(all(1), within), radius)));
  return hn::IfThenElse(hn::Gt(z, all(0)), pack(quadrant, hn::Sub(last, west), hn::Sub(last, east)),
                        pack(hn::Add(quadrant, all(8)), east, west));
}

HWY_INLINE Vector healpix_cell(Vector x, Vector y, Vector z, Vector side) {
  const Vector turn = longitude(x, y);
  const auto in_cap = hn::Gt(hn::Abs(z), all(2.0 / 3));
  if (hn::AllFalse(Doubles(), in_cap)) return healpix_belt(turn, z, side);
  const Vector cap = healpix_cap(turn, z, side);
  if (hn::AllTrue(Doubles(), in_cap)) return cap;
  return hn::IfThenElse(in_cap, cap, healpix_belt(turn, z, side));
}

// The column of gnomonic (a, b); the row follows with the arguments swapped.
HWY_INLINE Vector cube_column(Vector a, Vector b, Vector side) {
  using namespace cube;
  const Vector aa = hn::Mul(a, a);
  const Vector bb = hn::Mul(b, b);
  const Vector rest = hn::Sub(all(1), aa);
  const Vector c = hn::MulAdd(bb, hn::MulAdd(all(kC02), bb, hn::MulAdd(all(kC11), aa, all(kC01))),
                              hn::MulAdd(aa, hn::MulAdd(all(kC20), aa, all(kC10)), all(kC00)));
  const Vector across = hn::MulAdd(hn::Sub(all(1), bb), c, hn::MulAdd(all(kM - kGamma), aa, all(kGamma)));
  const Vector along = hn::NegMulAdd(rest, hn::MulAdd(all(kD1), aa, all(kD0)), all(kOmega));
  const Vector stretch =
      hn::MulAdd(rest, hn::MulAdd(bb, across, hn::MulAdd(aa, along, all(kGammaStar - 1))), all(1));
  const Vector column = hn::Floor(hn::Mul(hn::MulAdd(a, stretch, all(1)), hn::Mul(side, all(0.5))));
  return hn::Min(hn::Max(column, all(0)), hn::Sub(side, all(1)));
}

HWY_INLINE Vector cube_cell(Vector x, Vector y, Vector z, Vector side) {
  const auto on_z = hn::Ge(hn::Abs(z), hn::Max(hn::Abs(x), hn::Abs(y)));
  const auto on_y = hn::Ge(hn::Abs(y), hn::Abs(x));
  const Vector height = hn::IfThenElse(on_z, z, hn::IfThenElse(on_y, y, x));
  const auto behind = hn::Lt(height, all(0));
  const Vector face =
      hn::IfThenElse(on_z, hn::IfThenElseZero(behind, all(5)),
                     hn::Add(hn::IfThenElse(on_y, all(2), all(1)), hn::IfThenElseZero(behind, all(2))));
  const Vector signed_scale = hn::Div(all(1), height);
  const Vector scale = hn::Abs(signed_scale);
  const Vector a =
      hn::IfThenElse(on_z, hn::Mul(y, scale), hn::Mul(hn::IfThenElse(on_y, hn::Neg(x), y), signed_scale));
  const Vector b = hn::IfThenElse(on_z, hn::Mul(hn::Neg(x), signed_scale), hn::Mul(z, scale));
  return pack(face, cube_column(a, b, side), cube_column(b, a, side));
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

void number_blocks(const Grid& grid, const double* x, const double* y, const double* z, std::size_t count,
                   std::int32_t* numbers) {
  const Doubles doubles;
  const hn::Rebind<std::int32_t, Doubles> narrow;
  const bool healpix = grid.kind == GridKind::healpix;
  const Vector side = all(static_cast<double>(grid.side()));
  for (std::size_t i = 0; i < count; i += hn::Lanes(doubles)) {
    const Vector vx = hn::LoadU(doubles, x + i);
    const Vector vy = hn::LoadU(doubles, y + i);
    const Vector vz = hn::LoadU(doubles, z + i);
    const Vector cell = healpix ? healpix_cell(vx, vy, vz, side) : cube_cell(vx, vy, vz, side);
    hn::StoreU(hn::DemoteTo(narrow, cell), narrow, numbers + i);
  }
  const Words words;
  const int face_shift = 2 * std::countr_zero(static_cast<std::uint64_t>(grid.side()));
  auto* cells = reinterpret_cast<std::uint32_t*>(numbers);
  for (std::size_t i = 0; i < count; i += hn::Lanes(words)) {
    hn::StoreU(nested_number(hn::LoadU(words, cells + i), face_shift), words, cells + i);
  }
}

void number_pixels(const Grid& grid, const Directions& directions, std::span<std::int32_t> numbers) {
  const std::size_t whole = numbers.size() / kBlock * kBlock;
  number_blocks(grid, directions.x.data(), directions.y.data(), directions.z.data(), whole, numbers.data());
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
  number_blocks(grid, x.data(), y.data(), z.data(), kBlock, tail.data());
  std::copy_n(tail.begin(), numbers.size() - whole, numbers.begin() + whole);
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(number_pixels);

void Grid::pixels(const Directions& directions, std::span<std::int32_t> numbers) const {
  HWY_DYNAMIC_DISPATCH(number_pixels)(*this, directions, numbers);
}

}  // namespace ringscan
#endif
