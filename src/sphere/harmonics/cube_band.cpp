// The cube's pixels do not lie on rings, so its transforms go through an equirectangular mesh.
#include <algorithm>
#include <bit>

#include "base/fft/fft.hpp"
#include "base/slab.hpp"
#include "base/small_vector.hpp"
#include "base/units.hpp"
#include "sphere/grids/cube.hpp"
#include "sphere/harmonics/band.hpp"
#include "sphere/harmonics/interpolation.hpp"
#include "sphere/harmonics/sharp_rings.hpp"

namespace ringscan {
namespace {

constexpr int kWidth = SincStencil::kWidth;

int fast_length_from(int least) {
  while (!is_fast_fft_length(least)) ++least;
  return least;
}

// One rank's rows of a mesh that samples l <= lmax at twice the Nyquist rate. Rows count from the nearer
// pole, and row j lies j + 1/2 spacings from it. A stored row ends with a copy of its first points.
struct Mesh {
  int quarter;  // This many points span a right angle.
  Slab owned;   // The band's pixels lie within these rows.
  Slab stored;  // These rows add the margin that the stencils need.

  Mesh(int lmax, int rank, int ranks)
      : quarter(fast_length_from(std::max(lmax, kWidth))), owned{edge(rank, ranks), edge(rank + 1, ranks)} {
    if (!owned.empty()) stored = overlap({owned.begin - kWidth / 2, owned.end + kWidth / 2}, {0, quarter});
  }

  double spacing() const { return kPi / 2 / quarter; }
  int columns() const { return 4 * quarter; }
  int64_t pitch() const { return columns() + kWidth; }
  int64_t size() const { return 2 * stored.size() * pitch(); }

  // Returns where a point lies in storage. Its row may lie beyond the pole or the equator.
  int64_t offset(int hemisphere, int row, int column) const {
    if (row < 0) {
      row = -1 - row;
      column += 2 * quarter;  // Q and U keep their signs, as their axes turn by half a circle.
    } else if (row >= quarter) {
      row = 2 * quarter - 1 - row;
      hemisphere = 1 - hemisphere;
    }
    if (column >= columns()) column -= columns();
    return (hemisphere * stored.size() + row - stored.begin) * pitch() + column;
  }

  std::vector<LatitudeRing> rings() const {
    std::vector<LatitudeRing> rings;
    for (int row = stored.begin; row < stored.end; ++row) {
      rings.push_back({(row + 0.5) * spacing(), 0, columns(), offset(0, row, 0)});
      rings.push_back({kPi - (row + 0.5) * spacing(), 0, columns(), offset(1, row, 0)});
    }
    return rings;
  }

 private:
  // Returns a rank's first row. A row costs about 1/2 + sin(colatitude), and the ranks get equal shares of
  // that cost.
  int64_t edge(int rank, int ranks) const {
    const auto cost_before = [&](int row) { return row * spacing() / 2 + 1 - std::cos(row * spacing()); };
    int row = 0;
    while (row < quarter && cost_before(row) * ranks < cost_before(quarter) * rank) ++row;
    return row;
  }
};

// A pixel with its images under the 16 symmetries of the cube that keep the polar axis. They share one
// inversion of the projection and their interpolation weights. Image 8 h + 4 m + t is in hemisphere h,
// mirrored in longitude if m is 1, and then turned by t right angles.
struct Orbit {
  double colatitude = 0;
  double longitude = 0;
  float solid_angle = 0;
  std::uint32_t images = 0;  // Each distinct image has its bit set.
};

// Returns the orbits of the mesh's owned rows. Each is given by its northern pixel with a longitude from 0 to
// 45 degrees, which lies in one quarter of face 1 or one eighth of face 0.
std::vector<Orbit> orbits_in(const Mesh& mesh, int side) {
  std::vector<Orbit> orbits;
  for (const int face : {0, 1}) {
    for (int column = side / 2; column < side; ++column) {
      const Slab rows = face == 0 ? Slab{0, side - column} : Slab{side / 2, side};
      // Colatitude falls as the row rises, so bisection finds the band's edges.
      const auto first_row_within = [&](int64_t edge) {
        if (edge == mesh.quarter) return rows.begin;
        if (edge == 0) return rows.end;
        Slab open = rows;
        while (!open.empty()) {
          const int64_t middle = open.begin + open.size() / 2;
          const double z = cube::direction_of(face, cube::centre_of(column, middle, side)).z;
          open = z > std::cos(edge * mesh.spacing()) ? Slab{open.begin, middle} : Slab{middle + 1, open.end};
        }
        return open.begin;
      };
      const int64_t end = first_row_within(mesh.owned.begin);
      for (int64_t row = first_row_within(mesh.owned.end); row < end; ++row) {
        const cube::FacePoint centre = cube::centre_of(column, row, side);
        const Vec3 direction = cube::direction_of(face, centre);
        // A pixel on a diagonal of the polar face is its own mirror image.
        std::uint32_t images = face == 0 && row == side - 1 - column ? 0x0F0F : 0xFFFF;
        if (side == 1) images = face == 0 ? 0x0101 : 0x000F;
        orbits.push_back({std::acos(direction.z), std::atan2(direction.y, direction.x),
                          static_cast<float>(cube::solid_angle(centre, side)), images});
      }
    }
  }
  // The orbits are visited in strips of rows, so that the mesh's rows stay in the cache.
  const auto place = [&](const Orbit& orbit) {
    return std::pair(static_cast<int>(orbit.colatitude / (kWidth * mesh.spacing())), orbit.longitude);
  };
  std::sort(orbits.begin(), orbits.end(),
            [&](const Orbit& a, const Orbit& b) { return place(a) < place(b); });
  return orbits;
}

// This holds where a pixel's stencil starts in each of the stencil's rows.
using RowStarts = std::array<int64_t, kWidth>;

float interpolate(const float* mesh, const RowStarts& starts, const SincStencil& down,
                  const SincStencil& along) {
  std::array<FourFloats, kWidth / 4> columns{};
  for (int j = 0; j < kWidth; ++j) {
    for (int k = 0; k < kWidth; k += 4) columns[k / 4] += down.weights[j] * load_four(mesh + starts[j] + k);
  }
  FourFloats sum{};
  for (int k = 0; k < kWidth; k += 4) sum += load_four(&along.weights[k]) * columns[k / 4];
  return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

// This is the transpose of `interpolate`.
void spread(float value, const RowStarts& starts, const SincStencil& down, const SincStencil& along,
            float* mesh) {
  std::array<FourFloats, kWidth / 4> columns{};
  for (int k = 0; k < kWidth; k += 4) columns[k / 4] = value * load_four(&along.weights[k]);
  for (int j = 0; j < kWidth; ++j) {
    float* row = mesh + starts[j];
    const float weight = down.weights[j];
    for (int k = 0; k < kWidth; k += 4) store_four(load_four(row + k) + weight * columns[k / 4], row + k);
  }
}

class CubeBand final : public LatitudeBand {
 public:
  CubeBand(const Grid& grid, const Mesh& mesh)
      : grid_(grid), mesh_(mesh), sharp_(mesh.rings()), orbits_(orbits_in(mesh, grid.side())) {
    for (const Orbit& orbit : orbits_) size_ += std::popcount(orbit.images);
  }

  Array<int32_t> pixels() const override {
    Array<int32_t> numbers(size_);
    int64_t next = 0;
    for (const Orbit& orbit : orbits_) {
      std::array<double, 16> x{}, y{}, z{};
      const Vec3 first = unit_vector(orbit.colatitude, orbit.longitude);
      for (int image = 0; image < 16; ++image) {
        x[image] = image % 4 == 0 ? first.x : -y[image - 1];
        y[image] = image % 4 == 0 ? (image % 8 == 0 ? first.y : -first.y) : x[image - 1];
        z[image] = image < 8 ? first.z : -first.z;
      }
      std::array<int32_t, 16> found{};
      grid_.pixels({x, y, z}, found);
      for (auto left = orbit.images; left != 0; left &= left - 1)
        numbers[next++] = found[std::countr_zero(left)];
    }
    return numbers;
  }

  Array<float> synthesise(const RingSynthesis& on_rings, int spin) const override {
    const int fields = fields_of(spin);
    Array<float> mesh(fields * mesh_.size());
    on_rings(sharp_, spin, mesh);
    for_each_row(mesh, [](float* start, float* copy) { std::copy_n(start, kWidth, copy); });
    Array<float> values(fields * size_);
    for_each_pixel(mesh, [&](int64_t pixel, float /*solid_angle*/, const auto&... stencil) {
      for (int f = 0; f < fields; ++f)
        values[f * size_ + pixel] = interpolate(&mesh[f * mesh_.size()], stencil...);
    });
    return values;
  }

  void analyse(Array<float> values, int spin, Harmonics& harmonics) const override {
    const int fields = fields_of(spin);
    Array<float> mesh(fields * mesh_.size(), 0.0F);
    for_each_pixel(mesh, [&](int64_t pixel, float solid_angle, const auto&... stencil) {
      for (int f = 0; f < fields; ++f)
        spread(solid_angle * values[f * size_ + pixel], stencil..., &mesh[f * mesh_.size()]);
    });
    for_each_row(mesh, [](float* start, const float* copy) {
      for (int k = 0; k < kWidth; ++k) start[k] += copy[k];
    });
    sharp_.add_adjoint(mesh, spin, harmonics);
  }

 private:
  template <class Visit>
  void for_each_row(Array<float>& mesh, Visit visit) const {
    for (std::size_t start = 0; start < mesh.size(); start += mesh_.pitch()) {
      visit(&mesh[start], &mesh[start + mesh_.columns()]);
    }
  }

  template <class Visit>
  void for_each_pixel(std::span<const float> mesh, Visit visit) const {
    constexpr int kTurns = 4;
    int64_t pixel = 0;
    for (int turn = 0; const Orbit& orbit : orbits_) {
      turn = (turn + 1) % kTurns;
      const SincStencil down(orbit.colatitude / mesh_.spacing() - 0.5);
      const std::array along{SincStencil(orbit.longitude / mesh_.spacing()),
                             SincStencil(-orbit.longitude / mesh_.spacing())};
      const bool folds = down.first < 0 || down.first + kWidth > mesh_.quarter;
      for (auto left = orbit.images; left != 0; left &= left - 1) {
        const int image = std::countr_zero(left);
        const SincStencil& mirrored = along[image / 4 % 2];
        int column = mirrored.first + image % 4 * mesh_.quarter;
        if (column < 0) column += mesh_.columns();
        RowStarts starts;
        if (folds) {
          for (int j = 0; j < kWidth; ++j) starts[j] = mesh_.offset(image / 8, down.first + j, column);
        } else {
          const int64_t first = mesh_.offset(image / 8, down.first, column);
          for (int j = 0; j < kWidth; ++j) starts[j] = first + j * mesh_.pitch();
          // The processor's prefetcher cannot follow so many rows at once, so each orbit fetches ahead in
          // some of them.
          const int64_t ahead = first + (image / 4 % 2 == 0 ? 4 * kWidth : -3 * kWidth);
          for (int64_t field = 0; field < std::ssize(mesh); field += mesh_.size()) {
            for (int j = turn; j < kWidth; j += kTurns)
              __builtin_prefetch(mesh.data() + field + ahead + j * mesh_.pitch());
          }
        }
        visit(pixel++, orbit.solid_angle, starts, down, mirrored);
      }
    }
  }

  Grid grid_;
  Mesh mesh_;
  SharpRings sharp_;
  std::vector<Orbit> orbits_;
  int64_t size_ = 0;
};

}  // namespace

std::unique_ptr<LatitudeBand> cube_band(const Grid& grid, int lmax, int rank, int ranks) {
  return std::make_unique<CubeBand>(grid, Mesh(lmax, rank, ranks));
}

BandSize cube_band_size(const Grid& grid, int lmax, int spin, int rank, int ranks) {
  const Mesh mesh(lmax, rank, ranks);
  const double pixels = grid.pixel_count() * (std::cos(mesh.owned.begin * mesh.spacing()) -
                                              std::cos(mesh.owned.end * mesh.spacing()));
  return {pixels, pixels / 16 * sizeof(Orbit) + 4.0 * fields_of(spin) * mesh.size() +
                      SharpRings::work_bytes(mesh.stored.size(), lmax, spin)};
}

}  // namespace ringscan
