#include "sphere/harmonics/transform.hpp"

#include <algorithm>

#include "sphere/harmonics/sharp_rings.hpp"

namespace ringscan {
namespace {

// Returns in how many pieces a source's a_lm are synthesised. Pieces cost time, so they are no smaller than
// what the rank's share of the map takes anyway.
int harmonics_pieces(const Grid& grid, int lmax, int spin, int ranks) {
  constexpr double kSmallBytes = 32e6;
  constexpr double kMostPieces = 16;
  const double map_bytes = 16.0 * fields_of(spin) * grid.pixel_count() / ranks;
  return static_cast<int>(std::min(
      kMostPieces, std::ceil(Harmonics::bytes(lmax, fields_of(spin)) / std::max(kSmallBytes, map_bytes))));
}

// Returns a transform's peak memory without whole a_lm. `piece_bytes` are held only while libsharp works.
double transform_bytes(const Grid& grid, int lmax, int components, int ranks, double piece_bytes) {
  const int spin = components == 1 ? 0 : 2;
  const double slab = static_cast<double>(grid.pixel_count()) / ranks;
  double most = 0;
  for (const int rank : {0, ranks - 1}) {  // The polar and the equatorial band are the extremes.
    const BandSize band = grid.kind == GridKind::healpix ? healpix_band_size(grid.level, lmax, spin, ranks)
                                                         : cube_band_size(grid, lmax, spin, rank, ranks);
    const double values = 4 * fields_of(spin) * band.pixels;
    most = std::max(most, 4 * band.pixels + values + std::max(values, band.work_bytes + piece_bytes));
  }
  constexpr double kOverhead = 4e6;  // This covers library code, MPI's buffers and partly used huge pages.
  return kOverhead + most + 4 * (1 + components) * slab;
}

}  // namespace

SphereTransform::SphereTransform(const Comm& comm, const Grid& grid, Slab pixels, int lmax)
    : comm_(comm),
      grid_(grid),
      lmax_(lmax),
      band_(grid.kind == GridKind::healpix ? healpix_band(grid.level, comm.rank(), comm.size())
                                           : cube_band(grid, lmax, comm.rank(), comm.size())),
      exchange_(route_to_slabs(pixels)) {}

BucketExchange SphereTransform::route_to_slabs(Slab pixels) {
  const std::vector<Slab> slabs = comm_.slabs_from_sizes(pixels.size());
  std::size_t owner = 0;
  const auto owner_of = [&](int32_t pixel) {
    if (!slabs[owner].contains(pixel))
      owner = std::ranges::upper_bound(slabs, pixel, {}, &Slab::end) - slabs.begin();
    return owner;
  };

  place_ = band_->pixels();
  std::vector<int64_t> counts(comm_.size(), 0);
  for (const int32_t pixel : place_) ++counts[owner_of(pixel)];
  BucketExchange exchange(comm_, counts);

  std::vector<Slab> unfilled = exchange.outgoing();
  Array<int32_t> sent(place_.size());
  for (int32_t& pixel_then_place : place_) {
    const std::size_t rank = owner_of(pixel_then_place);
    sent[unfilled[rank].begin] = static_cast<int32_t>(pixel_then_place - slabs[rank].begin);
    pixel_then_place = static_cast<int32_t>(unfilled[rank].begin++);
  }
  local_pixel_ = exchange.send(sent);
  return exchange;
}

Array<float> SphereTransform::synthesise(const Harmonics& harmonics, int pair_spin) const {
  return synthesise([&](const SharpRings& rings, int spin,
                        std::span<float> values) { rings.synthesise(harmonics, spin, values); },
                    harmonics.components, pair_spin);
}

Array<float> SphereTransform::synthesise(const HarmonicsSource& source) const {
  const auto on_rings = [&](const SharpRings& rings, int spin, std::span<float> values) {
    rings.synthesise(source, harmonics_pieces(grid_, source.lmax, spin, comm_.size()), spin, values);
  };
  return synthesise(on_rings, source.components, 2);
}

Array<float> SphereTransform::synthesise(const RingSynthesis& on_rings, int components, int pair_spin) const {
  Array<float> map(local_pixel_.size() * components);
  for (const int spin : {0, pair_spin}) {
    if (components == (spin == 0 ? 2 : 1)) continue;
    const int fields = fields_of(spin);
    const int first = first_component(components, spin);
    Array<float> values = band_->synthesise(on_rings, spin);
    Array<float> sent(values.size());
    for (int f = 0; f < fields; ++f) {
      for (std::size_t i = 0; i < place_.size(); ++i)
        sent[int64_t{place_[i]} * fields + f] = values[f * place_.size() + i];
    }
    release(values);
    values = exchange_.send(sent, fields);
    release(sent);
    for (std::size_t i = 0; i < local_pixel_.size(); ++i) {
      for (int f = 0; f < fields; ++f)
        map[int64_t{local_pixel_[i]} * components + first + f] = values[i * fields + f];
    }
  }
  return map;
}

Harmonics SphereTransform::analyse(std::span<const float> map, int components) const {
  Harmonics harmonics(lmax_, components);
  for (const int spin : {0, 2}) {
    if (components == (spin == 0 ? 2 : 1)) continue;
    const int fields = fields_of(spin);
    Array<float> received(local_pixel_.size() * fields);
    for (std::size_t i = 0; i < local_pixel_.size(); ++i) {
      for (int f = 0; f < fields; ++f)
        received[i * fields + f] =
            map[int64_t{local_pixel_[i]} * components + first_component(components, spin) + f];
    }
    received = exchange_.reply(received, fields);
    Array<float> values(received.size());
    for (int f = 0; f < fields; ++f) {
      for (std::size_t i = 0; i < place_.size(); ++i)
        values[f * place_.size() + i] = received[int64_t{place_[i]} * fields + f];
    }
    release(received);
    band_->analyse(std::move(values), spin, harmonics);
  }
  // The ranks' a_lm are summed in pieces, because MPI takes a buffer as large as the message.
  const std::span parts(reinterpret_cast<float*>(harmonics.values.data()), 2 * harmonics.values.size());
  constexpr std::size_t kPiece = 1 << 20;
  for (std::size_t done = 0; done < parts.size(); done += kPiece) {
    comm_.combine(parts.subspan(done, std::min(kPiece, parts.size() - done)));
  }
  return harmonics;
}

double SphereTransform::memory_bytes(const Grid& grid, int lmax, int components, int ranks) {
  return transform_bytes(grid, lmax, components, ranks, 0) + Harmonics::bytes(lmax, components);
}

double SphereTransform::source_memory_bytes(const Grid& grid, int lmax, int components, int ranks) {
  const int spin = components == 1 ? 0 : 2;
  return transform_bytes(grid, lmax, components, ranks,
                         Harmonics::bytes(lmax, fields_of(spin)) / harmonics_pieces(grid, lmax, spin, ranks));
}

}  // namespace ringscan
