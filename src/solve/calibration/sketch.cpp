#include "solve/calibration/sketch.hpp"

#include <numeric>
#include <random>

#include "base/dispatch.hpp"
#include "base/mpi/exchange.hpp"

namespace ringscan {
namespace {

// This share of their diagonal makes the matrices positive. It is far below what is taken to be determined.
constexpr double kSketchFloor = 1e-10;

// A few combinations for each of a detector's columns can be the same signal in all detectors.
int64_t common_modes_for(int64_t per_detector) {
  return std::clamp<int64_t>((per_detector / 2 + 23) / 8 * 8, 32, 96);
}

// The inverse of the Cholesky factor of a pixel's matrix. It drops what the pixel's samples do not fix.
Eigen::Matrix3d whitener_of(const std::array<double, 3>* matrix, int stokes) {
  constexpr double kLeastShare = 1e-9;
  Eigen::Matrix3d weights = Eigen::Matrix3d::Zero(), rows = Eigen::Matrix3d::Zero();
  for (int k = 0; k < stokes; ++k) weights.row(k) = Eigen::RowVector3d(matrix[k].data());
  for (int k = 0; k < stokes; ++k) {
    const Eigen::Vector3d left = Eigen::Vector3d::Unit(k) - rows.transpose() * (rows * weights.col(k));
    const double square = left.dot(weights * left);
    if (square > kLeastShare * weights(k, k)) rows.row(k) = left / std::sqrt(square);
  }
  return rows;
}

// Adds to `result` what one pixel takes up of the combinations `x`.
RINGSCAN_DISPATCHED void absorb_in_pixel(std::span<const int32_t> columns,
                                         const std::array<double, 3>* entries, int64_t width,
                                         const double* __restrict x, double* __restrict sky,
                                         double* __restrict result) {
  std::fill_n(sky, 3 * width, 0);
  for (std::size_t e = 0; e < columns.size(); ++e) {
    for (int s = 0; s < 3; ++s) {
      const double entry = entries[e][s];
      for (int64_t k = 0; k < width; ++k) sky[s * width + k] += entry * x[columns[e] * width + k];
    }
  }
  for (std::size_t e = 0; e < columns.size(); ++e) {
    const auto [i, q, u] = entries[e];
    for (int64_t k = 0; k < width; ++k)
      result[columns[e] * width + k] += i * sky[k] + q * sky[width + k] + u * sky[2 * width + k];
  }
}

// Adds the products of the entries with each other to the lower triangle of `sums`.
void add_entry_products(std::span<const int32_t> columns, const std::array<double, 3>* entries,
                        int first_column, Eigen::Ref<DenseMatrix> sums) {
  for (std::size_t e = 0; e < columns.size(); ++e) {
    const auto [i, q, u] = entries[e];
    double* row = &sums(columns[e] - first_column, 0);
    for (std::size_t f = 0; f <= e; ++f)
      row[columns[f] - first_column] += i * entries[f][0] + q * entries[f][1] + u * entries[f][2];
  }
}

// Makes columns orthonormal. Those that the earlier ones make up become rounding, which serves as well.
void orthonormalise(DenseMatrix& columns) {
  for (int pass = 0; pass < 2; ++pass) {
    const EigenPairs pairs = eigenpairs_of(column_products(columns));
    const double least = 1e-14 * pairs.values.maxCoeff() + 1e-100;
    columns = product(columns,
                      pairs.vectors * pairs.values.cwiseMax(least).cwiseSqrt().cwiseInverse().asDiagonal());
  }
}

}  // namespace

Sketch::Sketch(const Comm& comm, int stokes, int detectors, int per_detector, int64_t most_dense)
    : comm_(comm),
      stokes_(stokes),
      detectors_(detectors),
      per_detector_(per_detector),
      columns_(detectors * per_detector),
      is_dense_(columns_ <= most_dense || detectors == 1) {
  comm.together([&] { plain_.setZero(columns_, per_detector); });
}

Sketch::Sums* Sketch::sums_of(int32_t pixel, ColumnRange columns) {
  const auto key = static_cast<std::uint64_t>(pixel) << 32 | static_cast<std::uint32_t>(columns.first);
  const auto [place, is_new] = places_.try_emplace(key, entries_.size());
  if (is_new) {
    records_.push_back({pixel, columns, place->second});
    entries_.insert(entries_.end(), columns.count, Sums{});
  }
  return &entries_[place->second];
}

void Sketch::add(std::span<const SketchedPlace> places, std::span<const ColumnRange> blocks,
                 DenseMatrix values) {
  for (int64_t first = 0, end = 0; first < std::ssize(places); first = end) {
    while (end < std::ssize(places) && places[end].pixel == places[first].pixel) ++end;
    const auto add_block = [&](ColumnRange columns, auto row_of) {
      Sums* sums = sums_of(places[first].pixel, columns);
      for (int64_t i = first; i < end; ++i) {
        const auto [weight, q, u] = std::tuple(places[i].weight, places[i].stokes[1], places[i].stokes[2]);
        const double* row = row_of(i);
        for (int k = 0; k < columns.count; ++k) {
          const double value = weight * row[k];
          sums[k] = {sums[k][0] + value, sums[k][1] + value * q, sums[k][2] + value * u};
        }
      }
    };
    add_block({-stokes_, stokes_}, [&](int64_t i) { return places[i].stokes.data(); });
    for (int column = 0; const ColumnRange& block : blocks) {
      add_block(block, [&](int64_t i) { return &values(i, column); });
      column += block.count;
    }
  }

  for (int64_t i = 0; i < values.rows(); ++i) values.row(i) *= std::sqrt(places[i].weight);
  std::vector<int> own;
  for (const ColumnRange& block : blocks) {
    for (int k = 0; k < block.count && block.first < columns_; ++k)
      own.push_back((block.first + k) % per_detector_);
  }
  rows_of(plain_, blocks.front().first / per_detector_)(own, own) +=
      column_products(values.leftCols(std::ssize(own)));
  probes_weight_ += values.rightCols(values.cols() - std::ssize(own)).squaredNorm();
}

void Sketch::send_to_owners() {
  release(places_);
  if (comm_.size() == 1) return;
  const auto owner_of = [&](const Record& record) { return record.pixel % comm_.size(); };
  std::vector<int64_t> records(comm_.size(), 0), entries = records;
  comm_.together([&] {
    std::ranges::stable_sort(records_, {}, owner_of);
    Array<Sums> sorted;
    sorted.reserve(entries_.size());
    for (const Record& record : records_) {
      ++records[owner_of(record)];
      entries[owner_of(record)] += record.columns.count;
      sorted.insert(sorted.end(), &entries_[record.first], &entries_[record.first] + record.columns.count);
    }
    entries_ = std::move(sorted);
  });
  records_ = BucketExchange(comm_, records).send(records_);
  entries_ = BucketExchange(comm_, entries).send(entries_);
  for (int64_t first = 0; Record & record : records_)
    record.first = std::exchange(first, first + record.columns.count);
}

double Sketch::whiten_pixels() {
  std::ranges::stable_sort(records_, {}, [](const Record& r) { return std::pair(r.pixel, r.columns.first); });
  Array<Sums> whitened, sums;
  whitened.reserve(entries_.size());
  entry_columns_.reserve(entries_.size());
  Eigen::Matrix3d whitener = Eigen::Matrix3d::Zero();
  double absorbed = 0;
  for (auto next = records_.begin(); next != records_.end();) {
    const auto [pixel, columns, ignored] = *next;
    sums.assign(columns.count, Sums{});
    for (; next != records_.end() && next->pixel == pixel && next->columns.first == columns.first; ++next)
      DenseVector::Map(sums.data()->data(), 3L * columns.count) +=
          DenseVector::Map(entries_[next->first].data(), 3L * columns.count);
    if (columns.first < 0) whitener = whitener_of(sums.data(), stokes_);
    for (int k = 0; k < columns.count && columns.first >= 0; ++k) {
      const Eigen::Vector3d entry = whitener * Eigen::Vector3d(sums[k].data());
      if (columns.first >= columns_) {
        absorbed += entry.squaredNorm();
      } else {
        whitened.push_back({entry[0], entry[1], entry[2]});
        entry_columns_.push_back(columns.first + k);
      }
    }
    if (next == records_.end() || next->pixel != pixel) pixel_ends_.push_back(std::ssize(whitened));
  }
  release(records_);
  entries_ = std::move(whitened);
  return absorbed;
}

template <class Work>
void Sketch::for_each_pixel(Work work) const {
  for (int64_t first = 0; const int64_t end : pixel_ends_) {
    work(std::span(entry_columns_).subspan(first, end - first), entries_.data() + first);
    first = end;
  }
}

BlockMatrix Sketch::as_blocks(const DenseMatrix& stacked) const {
  std::vector<BlockMatrix::Block> blocks(detectors_);
  for (int d = 0; d < detectors_; ++d) {
    blocks[d] = {std::vector<int>(per_detector_), rows_of(stacked, d)};
    std::iota(blocks[d].rows.begin(), blocks[d].rows.end(), d * per_detector_);
  }
  return BlockMatrix(std::move(blocks));
}

// A pixel that has a good share of all columns goes into a panel, which BLAS multiplies far faster.
BlockMatrix Sketch::reduce_densely(const BlockMatrix& plain) const {
  constexpr int kPanel = 768, kSparseShare = 6;
  DenseMatrix absorbed;
  comm_.together([&] {
    absorbed.setZero(columns_, columns_);
    DenseMatrix panel = DenseMatrix::Zero(kPanel, columns_);
    int filled = 0;
    const auto flush = [&] {
      absorbed += column_products(panel.topRows(std::exchange(filled, 0)));
      panel.setZero();
    };
    for_each_pixel([&](std::span<const int32_t> columns, const Sums* entries) {
      if (kSparseShare * std::ssize(columns) < columns_)
        return add_entry_products(columns, entries, 0, absorbed);
      for (int s = 0; s < stokes_; ++s, ++filled) {
        for (std::size_t e = 0; e < columns.size(); ++e) panel(filled, columns[e]) = entries[e][s];
      }
      if (filled == kPanel) flush();
    });
    flush();
  });
  comm_.sum_to(0, as_span(absorbed));
  BlockMatrix reduced;
  comm_.on_root([&] {
    std::vector<BlockMatrix::Block> whole{{std::vector<int>(columns_), {}}};
    std::iota(whole[0].rows.begin(), whole[0].rows.end(), 0);
    absorbed = plain.among(whole[0].rows) - absorbed;
    absorbed.triangularView<Eigen::StrictlyUpper>() = absorbed.transpose();
    whole[0].values = std::move(absorbed);
    reduced = BlockMatrix(std::move(whole));
  });
  return reduced;
}

DenseMatrix Sketch::absorb(const DenseMatrix& combinations) const {
  DenseMatrix result;
  comm_.together([&] {
    result.setZero(columns_, combinations.cols());
    Array<double> sky(3 * result.cols());
    for_each_pixel([&](std::span<const int32_t> columns, const Sums* entries) {
      absorb_in_pixel(columns, entries, result.cols(), combinations.data(), sky.data(), result.data());
    });
  });
  comm_.sum_to(0, as_span(result));
  return result;
}

DenseMatrix Sketch::absorb_by_detector() const {
  DenseMatrix result;
  comm_.together([&] { result.setZero(columns_, per_detector_); });
  for_each_pixel([&](std::span<const int32_t> columns, const Sums* entries) {
    for (std::size_t first = 0, end = 0; first < columns.size(); first = end) {
      const int detector = columns[first] / per_detector_;
      while (end < columns.size() && columns[end] < (detector + 1) * per_detector_) ++end;
      add_entry_products(columns.subspan(first, end - first), entries + first, detector * per_detector_,
                         rows_of(result, detector));
    }
  });
  comm_.sum_to(0, as_span(result));
  return result;
}

// In units in which the plain matrix is 1, the reduced one is 1 - S. Powers of S find the modes Q that the
// sky mimics best, for which Q' (1 - S) Q is exact. Across them, the detectors' own blocks E stand for it.
BlockMatrix Sketch::reduce_by_modes() const {
  constexpr int kMostPowers = 40;
  // The powers end once no mode's share that is left changes by this much of itself, plus a share that counts
  // as nothing.
  constexpr double kSettled = 0.03, kNothing = 1e-7;
  // These keep the blocks and the modes from being singular.
  constexpr double kLeastInBlock = 1e-4, kLeastInMode = 1e-9;
  const int64_t count = std::min<int64_t>(common_modes_for(per_detector_), columns_);
  DenseMatrix factors, modes, combinations;
  DenseVector left = DenseVector::Ones(count);
  const auto whiten = [&](DenseMatrix& columns, bool transposed) {
    for (int d = 0; d < detectors_; ++d)
      divide_by_factor(rows_of(factors, d), rows_of(columns, d), transposed);
  };
  comm_.on_root([&] {
    factors.resizeLike(plain_);
    for (int d = 0; d < detectors_; ++d) rows_of(factors, d) = lower_factor_of(rows_of(plain_, d));
    std::minstd_rand random;
    modes = DenseMatrix::NullaryExpr(columns_, count, [&] { return random() * 0x1p-30 - 1; });
  });
  for (int power = 1, is_settled = 0; is_settled == 0; ++power) {
    comm_.on_root([&] {
      orthonormalise(modes);
      whiten(combinations = modes, true);
    });
    broadcast_matrix(comm_, combinations);
    combinations = absorb(combinations);
    comm_.on_root([&] {
      whiten(combinations, false);
      const EigenPairs pairs = eigenpairs_of(column_products(modes, combinations));
      const DenseVector before = std::exchange(left, (1 - pairs.values.array()).max(kLeastInMode));
      is_settled = power == kMostPowers ||
                   ((left - before).array().abs() < kSettled * (left.array() + kNothing)).all();
      modes = product(is_settled != 0 ? modes : combinations, pairs.vectors);
    });
    comm_.broadcast_bytes(&is_settled, sizeof is_settled);
  }

  DenseMatrix blocks = absorb_by_detector();
  BlockMatrix reduced;
  comm_.on_root([&] {
    DenseMatrix border(columns_, 2 * count), core = DenseMatrix::Zero(2 * count, 2 * count);
    core.topLeftCorner(count, count) = left.asDiagonal();
    core.topRightCorner(count, count).diagonal().fill(-1);
    core.bottomLeftCorner(count, count).diagonal().fill(-1);
    for (int d = 0; d < detectors_; ++d) {
      const DenseMatrix factor = rows_of(factors, d), own = rows_of(modes, d);
      DenseMatrix absorbed = rows_of(blocks, d).selfadjointView<Eigen::Lower>();
      divide_by_factor(factor, absorbed);
      absorbed.transposeInPlace();
      divide_by_factor(factor, absorbed);
      DenseMatrix block = product(own, (1 - left.array()).matrix().asDiagonal() * own.transpose()) - absorbed;
      block.diagonal().array() += 1 + kLeastInBlock;
      const DenseMatrix images = product(block, own);
      core.topLeftCorner(count, count) += column_products(own, images);
      rows_of(border, d) << product(factor, own), product(factor, images);
      rows_of(blocks, d) = product(product(factor, block), factor.transpose());
      rows_of(blocks, d).diagonal() += kSketchFloor * rows_of(plain_, d).diagonal();
    }
    reduced = as_blocks(blocks);
    reduced.add_products(border, core);
  });
  return reduced;
}

SketchedMatrices Sketch::finish() && {
  send_to_owners();
  double absorbed = 0;
  comm_.together([&] { absorbed = whiten_pixels(); });
  SketchedMatrices matrices;
  const double probes_weight = comm_.sum(probes_weight_);
  matrices.probes_absorbed = probes_weight > 0 ? comm_.sum(absorbed) / probes_weight : 0;

  comm_.sum_to(0, as_span(plain_));
  comm_.on_root([&] {
    for (int i = 0; i < columns_; ++i) {
      double& diagonal = plain_(i, i % per_detector_);
      diagonal += diagonal > 0 ? kSketchFloor * diagonal : 1e-30;
    }
    matrices.plain = as_blocks(plain_);
  });
  matrices.reduced = is_dense_ ? reduce_densely(matrices.plain) : reduce_by_modes();
  return matrices;
}

double Sketch::matrix_bytes(double detectors, double per_detector, double rows_per_detector) {
  const double rows = detectors * rows_per_detector;
  const auto modes = static_cast<double>(common_modes_for(static_cast<int64_t>(per_detector)));
  return sizeof(double) * rows *
         (detectors * per_detector <= kMostDenseColumns ? rows : rows_per_detector + 2 * modes);
}

double Sketch::bytes(double detectors, double per_detector, double entries) {
  return 3.5 * matrix_bytes(detectors, per_detector, per_detector) + 2.3 * sizeof(Sums) * entries;
}

}  // namespace ringscan
