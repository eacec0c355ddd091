#pragma once

#include <Eigen/Core>

#include "solve/algebra/batch.hpp"

namespace ringscan {

/// What ties the segments together is applied to this many columns of the matrices at once, in double
/// precision.
inline constexpr int kColumnsAtOnce = 8;
/// One row of those columns.
using ColumnRow = Eigen::Array<double, kColumnsAtOnce, 1>;
using Columns = Array<ColumnRow>;

inline Batch<double> as_batch(std::span<ColumnRow> rows) {
  return {reinterpret_cast<double*>(rows.data()), std::ssize(rows), kColumnsAtOnce};
}

/// Views a batch of `kColumnsAtOnce` lanes, which must lie in an `Array`, as its rows.
template <class Real>
auto rows_of(Batch<Real> batch) {
  using Row = std::conditional_t<std::is_const_v<Real>, const ColumnRow, ColumnRow>;
  return std::span(reinterpret_cast<Row*>(batch.values), batch.rows);
}

}  // namespace ringscan
