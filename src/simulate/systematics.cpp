#include "simulate/systematics.hpp"

#include "base/random.hpp"

namespace ringscan {

DrawnErrors::DrawnErrors(const Systematics& sizes, const Detector& detector, std::uint64_t seed,
                         std::int64_t realisation) {
  const RandomStream stream{seed, Draw::gain_error, static_cast<std::uint32_t>(realisation),
                            detector.random_key()};
  std::array<float, 3> deviates{};
  fill_normal(stream, 0, deviates);
  gain = detector.gain * (1 + sizes.gain_error * deviates[0]);
  fill_normal(stream.with(Draw::pointing_error, 0), 0, deviates);
  offset_arcsec = {sizes.offset_arcsec * deviates[0], sizes.offset_arcsec * deviates[1]};
  angle_deg = sizes.angle_error_deg * deviates[2];
  const auto phases = [&](Draw purpose, std::size_t count) {
    std::vector<double> degrees(count);
    for (std::size_t n = 0; n < count; ++n) degrees[n] = 360 * uniform_deviate(stream.with(purpose, 0), n);
    return degrees;
  };
  spin_phases_deg = phases(Draw::spin_pickup, sizes.spin_pickup_uk.size());
  plate_phases_deg = phases(Draw::plate_pickup, sizes.plate_pickup_uk.size());
}

}  // namespace ringscan
