#include <Random123/philox.h>

#include "core/random_layout.hpp"

namespace ringscan {

double uniform_deviate(const RandomStream& stream, std::uint64_t index) {
  const auto counter = random_layout::counter(stream, index / 4);
  const auto key = random_layout::key(stream);
  const auto words =
      r123::Philox4x32()({{counter[0], counter[1], counter[2], counter[3]}}, {{key[0], key[1]}});
  return (words[index % 4] + 0.5) * 0x1p-32;
}

}  // namespace ringscan
