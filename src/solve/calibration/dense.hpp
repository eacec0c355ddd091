#pragma once

#include <cstdint>
#include <span>
#include <vector>

// Small symmetric matrices, through LAPACK. Each function throws `Failure` if its matrix is not positive.
namespace ringscan {

struct Dense {
  Dense() = default;
  /// All zero.
  Dense(std::int64_t rows, std::int64_t columns) : rows(rows), columns(columns), values(rows * columns, 0) {}

  double& operator()(std::int64_t row, std::int64_t column) { return values[row * columns + column]; }
  double operator()(std::int64_t row, std::int64_t column) const { return values[row * columns + column]; }
  std::span<const double> row(std::int64_t number) const {
    return std::span(values).subspan(number * columns, columns);
  }
  Dense part(std::span<const int> some_rows, std::span<const int> some_columns) const;
  std::vector<double> times(std::span<const double> vector) const;
  /// Adds `factor` x `vector` x its transpose.
  void add_outer(double factor, std::span<const double> vector);

  std::int64_t rows = 0, columns = 0;
  std::vector<double> values;
};

Dense inverse_of(Dense matrix);
/// What is left of the `kept` rows and columns once the `free` unknowns have taken their best values.
Dense eliminate(const Dense& matrix, std::span<const int> kept, std::span<const int> free);
/// Those `candidates`, in their order, whose vectors the earlier ones cannot make up to within `least_share`
/// of their squares. `matrix` holds the vectors' products, and may be singular.
std::vector<int> independent_of(const Dense& matrix, std::span<const int> candidates, double least_share);
/// Solves `matrix` v = e `metric` v. Returns the e, rising, and leaves the v in the rows of `matrix`, with
/// v' `metric` v = 1.
std::vector<double> find_modes(Dense& matrix, Dense metric);

}  // namespace ringscan
