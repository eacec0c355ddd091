#include "model/scan/ephemeris.hpp"

#include "base/units.hpp"

namespace ringscan {

Vec3 l2_velocity_km_s(double mjd) {
  constexpr double kMjdOf2000 = 51544.5;
  constexpr double kMeanSpeedKmS = 29.7847;
  constexpr double kL2DistanceAu = 0.0100035;
  const double centuries = (mjd - kMjdOf2000) / 36525;
  const auto angle = [&](double degrees, double per_century) {
    return (degrees + per_century * centuries) * kDegree;
  };
  const auto ahead = [](double longitude) { return Vec3{-std::sin(longitude), std::cos(longitude), 0}; };

  // The Kepler ellipse of the Earth and the Moon together.
  const double e = 0.016711 - 0.000044 * centuries;
  const double perihelion = angle(102.9377, 0.3233);
  const double mean = angle(100.4646, 35999.3724) - perihelion;
  const double anomaly = mean + 2 * e * std::sin(mean) + 1.25 * e * e * std::sin(2 * mean);
  const Vec3 ellipse =
      kMeanSpeedKmS / std::sqrt(1 - e * e) * (ahead(perihelion + anomaly) + e * ahead(perihelion));
  // The Earth recoils from the Moon, and the Sun from Jupiter and Saturn.
  const Vec3 recoil = 0.01245 * ahead(angle(218.32, 481266.48)) + 0.01247 * ahead(angle(34.40, 3034.75)) +
                      0.00276 * ahead(angle(49.95, 1222.49));
  const double sun_distance_au = (1 - e * e) / (1 + e * std::cos(anomaly));
  return (1 + kL2DistanceAu / sun_distance_au) * (ellipse - recoil);
}

}  // namespace ringscan
