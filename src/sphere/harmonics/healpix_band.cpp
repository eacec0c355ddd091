#include <healpix_base.h>

#include <numeric>

#include "base/units.hpp"
#include "sphere/grids/grid_order.hpp"
#include "sphere/harmonics/band.hpp"
#include "sphere/harmonics/sharp_rings.hpp"

namespace ringscan {
namespace {

// Mirror-image pairs of rings are dealt out to the ranks in turn, which balances both the pixels and the
// work.
class HealpixBand final : public LatitudeBand {
 public:
  HealpixBand(int nside, int rank, int ranks) : nside_(nside), sharp_({}) {
    for (int ring = 1 + rank; ring <= 2 * nside; ring += ranks) {
      add_ring(ring);
      if (ring < 2 * nside) add_ring(4 * nside - ring);
    }
    sharp_ = SharpRings(rings_);
  }

  Array<int32_t> pixels() const override {
    Array<int32_t> numbers(size_);
    if (!is_nested({GridKind::healpix, nside_})) {
      for (std::size_t r = 0; r < rings_.size(); ++r) {
        const auto first = numbers.begin() + rings_[r].offset;
        std::iota(first, first + rings_[r].points, first_pixels_[r]);
      }
      return numbers;
    }
    const Healpix_Base base(nside_, NEST, SET_NSIDE);
    const int32_t x_bits = (nside_ * nside_ - 1) & 0x55555555;
    const int32_t y_bits = x_bits << 1;
    for (std::size_t r = 0; r < rings_.size(); ++r) {
      int32_t pixel = 0;
      for (int i = 0; i < rings_[r].points; ++i) {
        // Within a face, a step east adds one to x and takes one from y.
        const int32_t x = pixel & x_bits;
        const int32_t y = pixel & y_bits;
        const bool enters_face = i == 0 || x == x_bits || y == 0;
        pixel = enters_face ? base.ring2nest(first_pixels_[r] + i)
                            : pixel - x - y + ((x - x_bits) & x_bits) + ((y - 1) & y_bits);
        numbers[rings_[r].offset + i] = pixel;
      }
    }
    return numbers;
  }

  Array<float> synthesise(const RingSynthesis& on_rings, int spin) const override {
    Array<float> values(fields_of(spin) * size_);
    on_rings(sharp_, spin, values);
    return values;
  }

  void analyse(Array<float> values, int spin, Harmonics& harmonics) const override {
    const auto solid_angle = static_cast<float>(kPi / 3 / nside_ / nside_);
    for (float& value : values) value *= solid_angle;
    sharp_.add_adjoint(values, spin, harmonics);
  }

 private:
  void add_ring(int number) {
    LatitudeRing ring{.offset = size_};
    bool shifted = false;
    Healpix_Base(nside_, RING, SET_NSIDE)
        .get_ring_info2(number, first_pixels_.emplace_back(), ring.points, ring.colatitude, shifted);
    ring.first_longitude = shifted ? kPi / ring.points : 0;
    rings_.push_back(ring);
    size_ += ring.points;
  }

  int nside_;
  int64_t size_ = 0;
  std::vector<LatitudeRing> rings_;
  std::vector<int32_t> first_pixels_;  // Each ring starts at this RING number.
  SharpRings sharp_;
};

}  // namespace

std::unique_ptr<LatitudeBand> healpix_band(int nside, int rank, int ranks) {
  return std::make_unique<HealpixBand>(nside, rank, ranks);
}

BandSize healpix_band_size(int nside, int lmax, int spin, int ranks) {
  return {12.0 * nside * nside / ranks, SharpRings::work_bytes(2 * nside / ranks + 1, lmax, spin)};
}

}  // namespace ringscan
