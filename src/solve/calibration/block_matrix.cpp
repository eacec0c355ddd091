#include "solve/calibration/block_matrix.hpp"

#include <numeric>

namespace ringscan {

void broadcast_matrix(const Comm& comm, DenseMatrix& matrix) {
  std::array shape{matrix.rows(), matrix.cols()};
  comm.broadcast_bytes(shape.data(), sizeof shape);
  comm.together([&] { matrix.resize(shape[0], shape[1]); });
  comm.broadcast_bytes(matrix.data(), as_span(matrix).size_bytes());
}

BlockMatrix::BlockMatrix(std::vector<Block> blocks) : blocks_(std::move(blocks)) {
  for (const Block& block : blocks_) places_.resize(places_.size() + block.rows.size());
  for (int b = 0; b < std::ssize(blocks_); ++b) {
    for (int k = 0; const int row : blocks_[b].rows) places_[row] = {b, k++};
  }
  border_.resize(size(), 0);
}

DenseVector BlockMatrix::diagonal() const {
  DenseVector result = border_.cwiseAbs2() * signs_;
  for (const Block& block : blocks_) result(block.rows) += block.values.diagonal();
  return result;
}

DenseMatrix BlockMatrix::among(const std::vector<int>& rows) const {
  const DenseMatrix own = border_(rows, Eigen::all);
  DenseMatrix result = product(own, signs_.asDiagonal() * own.transpose());
  for (Eigen::Index i = 0; i < result.rows(); ++i) {
    for (Eigen::Index j = 0; j < result.cols(); ++j) {
      const Place one = places_[rows[i]], other = places_[rows[j]];
      if (one.block == other.block) result(i, j) += blocks_[one.block].values(one.row, other.row);
    }
  }
  return result;
}

DenseMatrix BlockMatrix::times(const DenseInput& columns) const {
  DenseMatrix result = product(border_, signs_.asDiagonal() * column_products(border_, columns));
  for (const Block& block : blocks_)
    result(block.rows, Eigen::all) += product(block.values, columns(block.rows, Eigen::all));
  return result;
}

DenseVector BlockMatrix::operator*(const DenseVector& vector) const {
  DenseVector result = border_ * DenseVector(signs_.cwiseProduct(border_.transpose() * vector));
  for (const Block& block : blocks_)
    result(block.rows) += DenseVector(block.values * DenseVector(vector(block.rows)));
  return result;
}

void BlockMatrix::add_columns(const DenseMatrix& columns, const DenseVector& factors) {
  if (blocks_.size() == 1) {
    const DenseMatrix own = columns(blocks_.front().rows, Eigen::all);
    for (Eigen::Index k = 0; k < own.cols(); ++k) {
      const DenseVector column = own.col(k);
      blocks_.front().values.noalias() += factors[k] * column * column.transpose();
    }
    return;
  }
  const Eigen::Index count = factors.size(), total = signs_.size() + count;
  border_.conservativeResize(size(), total);
  signs_.conservativeResize(total);
  border_.rightCols(count) = columns * factors.cwiseAbs().cwiseSqrt().asDiagonal();
  signs_.tail(count) = factors.unaryExpr([](double factor) { return std::copysign(1.0, factor); });
}

void BlockMatrix::add_outer_product(double factor, const DenseVector& vector) {
  add_columns(vector, DenseVector::Constant(1, factor));
}

void BlockMatrix::add_products(const DenseInput& columns, const DenseMatrix& core) {
  const EigenPairs pairs = eigenpairs_of(core);
  add_columns(product(columns, pairs.vectors), pairs.values);
}

void BlockMatrix::add_inverse_products(const DenseMatrix& columns, const DenseMatrix& core) {
  // The core is a sum of terms of about 1, so anything below this is rounding.
  constexpr double kRounding = 1e-14;
  const EigenPairs pairs = eigenpairs_of(core);
  const auto inverse = [&](double value) { return std::abs(value) > kRounding ? 1 / value : 0; };
  add_columns(product(columns, pairs.vectors), pairs.values.unaryExpr(inverse));
}

void BlockMatrix::isolate(const std::vector<int>& rows, double diagonal) {
  for (const int row : rows) {
    const auto [block, own] = places_[row];
    DenseMatrix& values = blocks_[block].values;
    values.row(own).setZero();
    values.col(own).setZero();
    values(own, own) = diagonal;
    border_.row(row).setZero();
  }
}

BlockMatrix BlockMatrix::eliminate(const std::vector<int>& kept, const std::vector<int>& free) const {
  std::vector<Block> blocks(blocks_.size());
  std::vector<std::vector<int>> kept_in(blocks.size()), free_in(blocks.size()), free_rows(blocks.size());
  for (int k = 0; const int row : kept) {
    blocks[places_[row].block].rows.push_back(k++);
    kept_in[places_[row].block].push_back(places_[row].row);
  }
  for (const int row : free) {
    free_rows[places_[row].block].push_back(row);
    free_in[places_[row].block].push_back(places_[row].row);
  }
  DenseMatrix border = border_(kept, Eigen::all), core = signs_.asDiagonal();
  for (std::size_t b = 0; b < blocks.size(); ++b) {
    const DenseMatrix& values = blocks_[b].values;
    const DenseMatrix factor = lower_factor_of(values(free_in[b], free_in[b]));
    DenseMatrix coupling = values(free_in[b], kept_in[b]), free_border = border_(free_rows[b], Eigen::all);
    divide_by_factor(factor, coupling);
    divide_by_factor(factor, free_border);
    blocks[b].values = values(kept_in[b], kept_in[b]) - column_products(coupling);
    border(blocks[b].rows, Eigen::all) -= column_products(coupling, free_border);
    core += column_products(free_border);
  }
  BlockMatrix left(std::move(blocks));
  left.add_inverse_products(border, core);
  return left;
}

BlockMatrix BlockMatrix::inverse_of_blocks() const {
  std::vector<Block> blocks = blocks_;
  for (Block& block : blocks) block.values = inverse_of(std::move(block.values));
  return BlockMatrix(std::move(blocks));
}

// This is Woodbury's identity.
BlockMatrix BlockMatrix::inverse() const {
  BlockMatrix result = inverse_of_blocks();
  const DenseMatrix images = result.times(border_);
  result.add_inverse_products(images, -(DenseMatrix(signs_.asDiagonal()) + column_products(border_, images)));
  return result;
}

// A mode that the matrix all but annuls lies in the span of the blocks' inverse times the border.
DenseMatrix BlockMatrix::modes_below(double limit, const BlockMatrix& metric) const {
  if (blocks_.size() == 1) {
    std::vector<int> all(size());
    std::iota(all.begin(), all.end(), 0);
    return ringscan::modes_below(limit, among(all), metric.among(all));
  }
  DenseMatrix basis = inverse_of_blocks().times(border_);
  const EigenPairs pairs = eigenpairs_of(column_products(basis, metric.times(basis)));
  constexpr double kLeastSquare = 1e-10;
  const Eigen::Index rank = (pairs.values.array() > kLeastSquare).count();
  basis = product(
      basis, pairs.vectors.rightCols(rank) * pairs.values.tail(rank).cwiseSqrt().cwiseInverse().asDiagonal());
  const DenseMatrix modes =
      ringscan::modes_below(limit, column_products(basis, times(basis)), DenseMatrix::Identity(rank, rank));
  return product(modes, basis.transpose());
}

void BlockMatrix::broadcast(const Comm& comm) {
  std::vector<int> sizes, rows;
  std::vector<double> values;
  for (Block& block : std::exchange(blocks_, {})) {
    sizes.push_back(static_cast<int>(block.rows.size()));
    rows.insert(rows.end(), block.rows.begin(), block.rows.end());
    values.insert(values.end(), block.values.data(), block.values.data() + block.values.size());
  }
  DenseMatrix border = std::move(border_), signs = signs_;
  for (std::vector<int>* list : {&sizes, &rows}) comm.broadcast(*list);
  comm.broadcast(values);
  for (DenseMatrix* matrix : {&border, &signs}) broadcast_matrix(comm, *matrix);
  comm.together([&] {
    std::vector<Block> blocks;
    blocks.reserve(sizes.size());
    const double* next = values.data();
    for (auto first = rows.begin(); const int count : sizes) {
      blocks.push_back({{first, first + count}, DenseMatrix::Map(next, count, count)});
      first += count;
      next += blocks.back().values.size();
    }
    *this = BlockMatrix(std::move(blocks));
  });
  border_ = std::move(border);
  signs_ = as_vector(as_span(signs));
}

}  // namespace ringscan
