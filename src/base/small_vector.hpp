#pragma once

#include <cstring>

// These vectors have 16 bytes. They fit a register of every processor, so loops over them need no dispatch,
// and their shuffles are cheap where those of wider ones are not.
namespace ringscan {

using FourFloats [[gnu::vector_size(16)]] = float;
using TwoDoubles [[gnu::vector_size(16)]] = double;

inline FourFloats load_four(const float* from) {
  FourFloats values;
  std::memcpy(&values, from, sizeof values);
  return values;
}

inline void store_four(FourFloats values, float* to) {
  std::memcpy(to, &values, sizeof values);
}

template <class T>
TwoDoubles load_two(const T* from) {
  return TwoDoubles{static_cast<double>(from[0]), static_cast<double>(from[1])};
}

inline void store_two(TwoDoubles values, double* to) {
  std::memcpy(to, &values, sizeof values);
}

}  // namespace ringscan
