#pragma once

#include <pybind11/pybind11.h>

#include <deque>

#include "ringscan/mapper.hpp"
#include "ringscan/simulation.hpp"

// Arrays pass by Python's buffer protocol, which no version of numpy changes. Call all of it with the GIL.
namespace ringscan {

/// Views of flat arrays in C order, which it keeps alive.
class Views {
 public:
  Reals reals(pybind11::handle array);
  Integers integers(pybind11::handle array);
  std::span<const std::uint8_t> bytes(pybind11::handle array);
  SampleArrays samples(const pybind11::dict& fields);

 private:
  /// As the first of `T` that is as wide as its items.
  template <class... T>
  std::variant<std::span<const T>...> view(pybind11::handle array);

  std::deque<pybind11::buffer_info> held_;
};

void bind_dataset(pybind11::module_& module);
/// The arrays by name, without a copy, and the summary.
pybind11::tuple to_python(const Results& results);
/// The fields of the package's `Block`, with copies of the arrays.
pybind11::dict to_python(const Block& block);

}  // namespace ringscan
