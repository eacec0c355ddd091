#include "solve/calibration/cell_streams.hpp"

#include <numeric>

#include "base/dispatch.hpp"
#include "solve/pixels/time_tables.hpp"

namespace ringscan {
namespace {

constexpr std::size_t kCellsAhead = 16;

// The cells of one stretch, with the sums of some streams if `own` is not null.
struct StretchCells {
  const CellShape& shape;
  const GainStretch& stretch;
  const float* own;
  int64_t streams;

  std::size_t count() const { return stretch.cell_slots.size(); }
  const float* of_scan(std::size_t cell) const { return &stretch.cells[cell * shape.size]; }
  // Returns a cell's values in a sky, and fetches those of a later cell.
  template <class Value>
  Value* in(Value* sky, std::size_t cell) const {
    const auto place = [&](std::size_t each) {
      return sky + int64_t{stretch.cell_slots[each]} * shape.stokes;
    };
    __builtin_prefetch(place(std::min(cell + kCellsAhead, count() - 1)));
    return place(cell);
  }
};

// Row `k` of a cell's matrix of weights times a sky.
template <int Stokes>
[[gnu::always_inline]] inline double weigh_sky(const float* matrix, int k, const double* sky) {
  if constexpr (Stokes == 1) return matrix[0] * sky[0];
  constexpr std::array<std::array<int, 3>, 3> kPlaces{{{0, 1, 2}, {1, 3, 4}, {2, 4, 5}}};
  return matrix[kPlaces[k][0]] * sky[0] + matrix[kPlaces[k][1]] * sky[1] + matrix[kPlaces[k][2]] * sky[2];
}

template <int Stokes>
[[gnu::always_inline]] inline void bin_shaped(const StretchCells& cells, const CellShares& shares,
                                              const double* additive, const double* sky, double* sums) {
  constexpr int kLanes = AdditiveColumns::kLanes;
  const CellShape shape = cells.shape;
  for (std::size_t c = 0; c < cells.count(); ++c) {
    const float* cell = cells.of_scan(c);
    double* slot = cells.in(sums, c);
    for (int k = 0; k < Stokes; ++k) {
      double sum = sky != nullptr ? shares.sky * weigh_sky<Stokes>(cell, k, cells.in(sky, c)) : 0;
      for (int s = 0; s < cells.streams; ++s)
        sum += shares.streams[s] * cells.own[(c * cells.streams + s) * Stokes + k];
      if (shape.solar > shape.dipole)
        sum += shares.dipole * cell[shape.dipole + k] + shares.solar * cell[shape.solar + k];
      if (additive != nullptr) {
        std::array<double, kLanes> lanes{};
        for (int64_t first = 0; first < shape.stride; first += kLanes) {
          const float* columns = cell + shape.additive + k * shape.stride + first;
#pragma GCC unroll 1
          for (int lane = 0; lane < kLanes; ++lane) lanes[lane] += additive[first + lane] * columns[lane];
        }
        sum += std::reduce(lanes.begin(), lanes.end());
      }
      slot[k] += cells.stretch.weight * sum;
    }
  }
}

RINGSCAN_DISPATCHED void bin_cells(const StretchCells& cells, const CellShares& shares,
                                   const double* additive, const double* sky, double* sums) {
  cells.shape.stokes == 1 ? bin_shaped<1>(cells, shares, additive, sky, sums)
                          : bin_shaped<3>(cells, shares, additive, sky, sums);
}

// The products of a sky with what a stretch has sums of, with itself, and with another sky.
struct SkyProducts {
  double own = 0, dipole = 0, itself = 0, other = 0;
  DenseVector additive;
};

template <int Stokes>
[[gnu::always_inline]] inline void multiply_shaped(const StretchCells& cells, const double* sky,
                                                   const double* other, SkyProducts& products) {
  const CellShape shape = cells.shape;
  double* __restrict additive = products.additive.data();
  std::array<double, 4> totals{};
  for (std::size_t c = 0; c < cells.count(); ++c) {
    const float* cell = cells.of_scan(c);
    const double *seen = cells.in(sky, c), *also = cells.in(other, c);
    std::array<double, 4> sums{};
    for (int k = 0; k < Stokes; ++k) {
      const double value = seen[k], weighted = weigh_sky<Stokes>(cell, k, seen);
      if (cells.streams > 0) sums[0] += value * cells.own[c * cells.streams * Stokes + k];
      if (shape.solar > shape.dipole) sums[1] += value * cell[shape.dipole + k];
      sums[2] += weighted * value;
      sums[3] += weighted * also[k];
      const float* columns = cell + shape.additive + k * shape.stride;
      for (int64_t j = 0; j < shape.stride; ++j) additive[j] += value * columns[j];
    }
    for (int k = 0; k < 4; ++k) totals[k] += sums[k];
  }
  std::tie(products.own, products.dipole, products.itself, products.other) = std::tuple_cat(totals);
}

RINGSCAN_DISPATCHED void multiply_cells(const StretchCells& cells, const double* sky, const double* other,
                                        SkyProducts& products) {
  cells.shape.stokes == 1 ? multiply_shaped<1>(cells, sky, other, products)
                          : multiply_shaped<3>(cells, sky, other, products);
}

SkyProducts products_of(const StretchCells& cells, const SeenSky& sky, const SeenSky& other) {
  SkyProducts products{.additive = DenseVector::Zero(cells.shape.stride)};
  multiply_cells(cells, sky.slots.data(), other.slots.data(), products);
  return products;
}

// A `CellStream` in one stretch.
struct StreamInStretch {
  StreamInStretch(const CellStream& stream, std::size_t number)
      : scan(stream.model.sums),
        stretch(scan.stretches[number]),
        shares(stream.shares_in(stretch)),
        own(stream.own),
        cells{scan.shape, stretch, own != nullptr ? own->stretches[number].cells.data() : nullptr,
              own != nullptr ? own->streams : 0},
        additive(DenseVector::Zero(scan.shape.stride)) {
    if (stream.amplitudes.empty()) return;
    stream.model.columns->for_each_amplitude(stretch.detector, [&](int64_t column, int64_t amplitude) {
      additive[column] = shares.additive * stream.amplitudes[amplitude];
    });
  }

  // The weighted sum over a baseline, without the stream's sky.
  double sum_over(int64_t baseline) const {
    return stretch.weight * ((own != nullptr ? shares.streams[0] * own->baselines[baseline] : 0) +
                             (scan.dipole.empty() ? 0 : shares.dipole * scan.dipole[baseline]) +
                             scan.additive.row(baseline).dot(additive));
  }

  const ScanSums& scan;
  const GainStretch& stretch;
  CellShares shares;
  const StreamSums* own;
  StretchCells cells;
  DenseVector additive;
};

void add_to_slots(const CellStream& stream, double* sums) {
  for (std::size_t number = 0; number < stream.model.sums.stretches.size(); ++number) {
    const StreamInStretch here(stream, number);
    bin_cells(here.cells, here.shares, here.additive.isZero(0) ? nullptr : here.additive.data(),
              stream.sky != nullptr ? stream.sky->slots.data() : nullptr, sums);
  }
}

}  // namespace

SeenSky seen_sky(const CalibrationModel& model, Array<double> slot_sky) {
  ScanTables& tables = model.map_maker.tables();
  const Timeline& timeline = model.timeline;
  const int64_t stokes = timeline.stokes();
  SeenSky sky{std::move(slot_sky), Array<double>(timeline.baseline_count(), 0)};
  for (const int32_t slot : model.sums.idle_slots) std::fill_n(&sky.slots[slot * stokes], stokes, 0);
  if (const auto* by_time = dynamic_cast<const TimeTables*>(&tables)) {
    by_time->crossings().subtract_scanned(sky.slots.data(), sky.baselines);
    std::ranges::transform(sky.baselines, sky.baselines.begin(), std::negate());
    return sky;
  }
  Array<double> values;
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    const SegmentView view = tables.view(k, Table::crossings);
    values.resize(timeline.samples_of(k).size());
    scan_slots(view, stokes, sky.slots.data(), values);
    add_baseline_sums<double>(timeline, k, view, {}, values, sky.baselines.data());
  }
  return sky;
}

Projections::Projections(const CalibrationModel& model)
    : gradient(DenseVector::Zero(model.gain_count() + model.additive_count())),
      sky_squares(DenseVector::Zero(std::max<int64_t>(model.gain_count(), 1))),
      sky_dipole(sky_squares),
      sky_additive(DenseVector::Zero(model.additive_count())),
      sky_baselines(model.timeline.baseline_count(), 0) {}

void CellStream::bin(Destriping& work) const {
  model.map_maker.bin_sums(work, [&](double* slot_sums, double* baseline_sums) {
    add_to_slots(*this, slot_sums);
    for (const StretchPart& part : model.sums.parts) {
      const StreamInStretch here(*this, part.stretch);
      for (int64_t b = part.baselines.begin; b < part.baselines.end; ++b)
        baseline_sums[b] = here.sum_over(b) + (sky != nullptr ? here.shares.sky * sky->baselines[b] : 0);
    }
  });
}

SkyMap CellStream::average() const {
  ScanTables& tables = model.map_maker.tables();
  Binner& binner = tables.binners().front();
  binner.start(1);
  add_to_slots(*this, binner.sums());
  SkyMap map = tables.empty_map();
  binner.deliver(map.values);
  tables.normalise(map);
  return map;
}

// The residual is x - m - F b, where x is the stream without its sky, and m is the map less that sky.
Projections CellStream::project(const SeenSky& map, std::span<const double> offsets) const {
  const ScanSums& scan = model.sums;
  const SeenSky& signal = sky != nullptr ? *sky : map;
  const int64_t count = model.columns->count();
  Projections found(model);
  found.sky_baselines = map.baselines;
  const auto add_additive = [&](const GainStretch& stretch, const DenseVector& products, double* sums) {
    model.columns->for_each_amplitude(stretch.detector, [&](int64_t column, int64_t amplitude) {
      sums[amplitude] += stretch.weight * products[column];
    });
  };

  for (std::size_t number = 0; number < scan.stretches.size(); ++number) {
    const StreamInStretch here(*this, number);
    const GainStretch& stretch = here.stretch;
    const double of_own = here.shares.streams[0], of_dipole = here.shares.dipole, of_sky = here.shares.sky;
    const StreamSums::OfStretch none{.with_additive = DenseVector::Zero(scan.shape.stride)};
    const StreamSums::OfStretch& sums = own != nullptr ? own->stretches[number] : none;
    const SkyProducts by_map = products_of(here.cells, map, signal);
    const SkyProducts by_signal = sky != nullptr ? products_of(here.cells, signal, signal) : by_map;
    const auto with_x = [&](double by_own, double by_dipole, const DenseVector& by_additive) {
      return of_own * by_own + of_dipole * by_dipole + here.additive.dot(by_additive);
    };
    const double map_x = with_x(by_map.own, by_map.dipole, by_map.additive);
    const double signal_x = with_x(by_signal.own, by_signal.dipole, by_signal.additive);
    const double dipole_x = with_x(sums.with_dipole, stretch.dipole_squares, stretch.additive_dipole);
    DenseVector additive_x = of_own * sums.with_additive + of_dipole * stretch.additive_dipole;
    additive_x.head(count) += stretch.additive_products * here.additive.head(count);
    const double x_x =
        with_x(with_x(sums.squares, sums.with_dipole, sums.with_additive), dipole_x, additive_x);
    const double m_m = by_map.itself - 2 * of_sky * by_map.other + of_sky * of_sky * by_signal.itself;

    found.squares += stretch.weight * (x_x - 2 * (map_x - of_sky * signal_x) + m_m);
    if (model.gains) {
      found.gradient[stretch.gain] += stretch.weight * (signal_x + dipole_x - by_map.other - by_map.dipole +
                                                        of_sky * (by_signal.itself + by_signal.dipole));
    }
    add_additive(stretch, additive_x - by_map.additive + of_sky * by_signal.additive,
                 found.gradient.data() + model.gain_count());
    add_additive(stretch, by_map.additive, found.sky_additive.data());
    found.sky_squares[stretch.gain] += stretch.weight * by_map.itself;
    found.sky_dipole[stretch.gain] += stretch.weight * by_map.dipole;
  }

  const Array<double>& weights = model.map_maker.offsets().weights();
  for (const StretchPart& part : scan.parts) {
    const StreamInStretch here(*this, part.stretch);
    DenseVector additive = DenseVector::Zero(scan.shape.stride);
    for (int64_t b = part.baselines.begin; b < part.baselines.end; ++b) {
      const double left = here.sum_over(b) - map.baselines[b] + here.shares.sky * signal.baselines[b];
      found.squares += offsets[b] * (weights[b] * offsets[b] - 2 * left);
      if (model.gains)
        found.gradient[here.stretch.gain] -=
            offsets[b] * (signal.baselines[b] + here.stretch.weight * scan.dipole[b]);
      additive -= offsets[b] * scan.additive.row(b).transpose();
    }
    add_additive(here.stretch, additive, found.gradient.data() + model.gain_count());
  }
  return found;
}

}  // namespace ringscan
