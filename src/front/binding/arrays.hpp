#pragma once

#include <pybind11/pybind11.h>

#include <deque>

#include "ringscan/mapper.hpp"
#include "ringscan/simulation.hpp"

// Arrays pass by Python's buffer protocol, which no version of numpy changes. Everything in this file needs
// the GIL.
namespace ringscan {

/// Lends Python's flat, contiguous arrays to C++, and keeps them alive for as long as it lives itself. The
/// package has already chosen between integers and reals, so only the width of the items is checked here.
class ArrayViews {
 public:
  Reals reals(pybind11::handle array);
  std::span<const double> doubles(pybind11::handle array);
  Integers integers(pybind11::handle array);
  std::span<const std::uint8_t> bytes(pybind11::handle array);
  /// Reads the dictionary that the package makes of a `Samples`.
  SampleArrays samples(const pybind11::dict& fields);

 private:
  /// Views the array as the first of the types `T` that is as wide as its items.
  template <class... T>
  std::variant<std::span<const T>...> view(pybind11::handle array);

  std::deque<pybind11::buffer_info> held_;
};

/// Registers the type that owns the memory of every array that `to_python` returns.
void bind_dataset(pybind11::module_& module);
/// Returns a numpy array of this shape, which takes over the values.
pybind11::object to_python(std::vector<std::int64_t> shape, std::vector<double> values);
/// Returns a dictionary of numpy arrays, which share the datasets' memory, and the summary's JSON.
pybind11::tuple to_python(const Results& results);
/// Returns the fields of the package's `Block`, with copies of the arrays.
pybind11::dict to_python(const Block& block);

}  // namespace ringscan
