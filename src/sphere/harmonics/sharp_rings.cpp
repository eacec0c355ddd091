#include "sphere/harmonics/sharp_rings.hpp"

#include <libsharp/sharp_almhelpers.h>

#include <algorithm>
#include <array>

namespace ringscan {

SharpRings::SharpRings(std::span<const LatitudeRing> rings) : geometry_(nullptr, sharp_destroy_geom_info) {
  if (rings.empty()) return;
  std::vector<int> points;
  std::vector<std::ptrdiff_t> offsets;
  std::vector<double> longitudes;
  std::vector<double> colatitudes;
  for (const LatitudeRing& ring : rings) {
    points.push_back(ring.points);
    offsets.push_back(ring.offset);
    longitudes.push_back(ring.first_longitude);
    colatitudes.push_back(ring.colatitude);
  }
  const std::vector<int> strides(rings.size(), 1);
  sharp_geom_info* made = nullptr;
  sharp_make_geom_info(static_cast<int>(rings.size()), points.data(), offsets.data(), strides.data(),
                       longitudes.data(), colatitudes.data(), nullptr, &made);
  geometry_.reset(made);
}

void SharpRings::synthesise(const Harmonics& harmonics, int spin, std::span<float> values) const {
  execute(SHARP_Y, 0, harmonics, spin, values);
}

void SharpRings::add_adjoint(std::span<const float> values, int spin, Harmonics& harmonics) const {
  execute(SHARP_Yt, SHARP_ADD, harmonics, spin, values);
}

void SharpRings::synthesise(const HarmonicsSource& source, int pieces, int spin,
                            std::span<float> values) const {
  const int lmax = source.lmax;
  const auto before = [lmax](int64_t m) { return Harmonics::count_before(lmax, m); };
  for (int piece = 0; piece < pieces; ++piece) {
    const Slab orders = even_orders(lmax, piece, pieces);
    // libsharp wants every order from 0 on. The lower ones share a column of zeros, ahead of the piece.
    std::vector<std::ptrdiff_t> starts(orders.end, 0);
    for (int64_t m = orders.begin; m < orders.end; ++m)
      starts[m] = lmax + 1 + before(m) - before(orders.begin) - m;
    std::array<Array<std::complex<float>>, 2> held;
    for (int field = 0; field < fields_of(spin); ++field) {
      held[field].resize(lmax + 1 + before(orders.end) - before(orders.begin), 0);
      source.fill(first_component(source.components, spin) + field, orders, lmax,
                  held[field].data() + lmax + 1);
    }
    execute(SHARP_Y, piece == 0 ? 0 : SHARP_ADD, lmax, starts, {held[0].data(), held[1].data()}, spin,
            values);
  }
}

void SharpRings::execute(sharp_jobtype job, int flags, const Harmonics& harmonics, int spin,
                         std::span<const float> values) const {
  std::vector<std::ptrdiff_t> starts(harmonics.lmax + 1);
  for (int m = 0; m <= harmonics.lmax; ++m) starts[m] = harmonics.index(0, 0, m);
  Fields coefficients{};
  for (int field = 0; field < fields_of(spin); ++field)
    coefficients[field] = &harmonics.at(first_component(harmonics.components, spin) + field, 0, 0);
  execute(job, flags, harmonics.lmax, starts, coefficients, spin, values);
}

// libsharp takes untyped pointers; the job decides which side it writes.
void SharpRings::execute(sharp_jobtype job, int flags, int lmax, std::span<const std::ptrdiff_t> starts,
                         Fields coefficients, int spin, std::span<const float> values) const {
  if (!geometry_) return;
  sharp_alm_info* made = nullptr;
  sharp_make_alm_info(lmax, static_cast<int>(starts.size()) - 1, 1, starts.data(), &made);
  const std::unique_ptr<sharp_alm_info, void (*)(sharp_alm_info*)> layout(made, sharp_destroy_alm_info);
  Fields fields{values.data(), values.data() + values.size() / 2};
  sharp_execute(job, spin, coefficients.data(), fields.data(), geometry_.get(), layout.get(),
                flags | SHARP_NO_OPENMP, nullptr, nullptr);
}

double SharpRings::work_bytes(int64_t ring_pairs, int lmax, int spin) {
  // libsharp keeps the Fourier coefficients of one chunk of rings, which is about 500 pairs or a tenth of
  // all.
  const int64_t chunk = std::max(std::min<int64_t>(ring_pairs, 500), ring_pairs / 10);
  return 32.0 * fields_of(spin) * chunk * (lmax + 1);
}

}  // namespace ringscan
