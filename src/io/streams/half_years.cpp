#include "io/streams/half_years.hpp"

#include <numeric>

#include "io/migrate/stored_streams.hpp"

namespace ringscan::streams {
namespace {

std::vector<Vec3> ring_vectors(const Hdf5Reader& file, const std::string& name, int64_t rings) {
  const Hdf5Dataset dataset = dataset_of_shape(file, name, {rings, 3});
  const std::vector<double> numbers = dataset.read_all<double>();
  std::vector<Vec3> vectors;
  for (int64_t ring = 0; ring < rings; ++ring) {
    const double length =
        norm(vectors.emplace_back(Vec3{numbers[3 * ring], numbers[3 * ring + 1], numbers[3 * ring + 2]}));
    if (!(length > 0 && is_measurement(length)))
      throw InputError("{}, ring {}: is no direction", dataset.place(), ring);
  }
  return vectors;
}

/// The angle from one direction to the next, about the ecliptic's pole.
double turn_between(Vec3 from, Vec3 to) {
  return std::atan2(cross(from, to).z, from.x * to.x + from.y * to.y);
}

/// If the next file starts well behind the last of `axes`, the spin axis must have gone on round the ecliptic
/// to get there. This then adds two steps of that way to `axes`. `sense` is 1 or -1 for the direction of the
/// motion.
void bridge_gap_to(Vec3 next, double sense, std::vector<Vec3>& axes) {
  constexpr double kWidestWobble = 15 * kDegree;
  const Vec3 last = axes.back();
  const double turn = sense * turn_between(last, next);
  if (turn > -kWidestWobble) return;
  for (const double share : {1.0 / 3, 2.0 / 3})
    axes.push_back(unit_vector(kPi / 2, std::atan2(last.y, last.x) + sense * share * (turn + 2 * kPi)));
}

}  // namespace

std::vector<Vec3> anti_sun_directions(const Hdf5Reader& file, const FileSummary& summary) {
  if (file.has("velocity_km_s")) {
    std::vector<Vec3> directions = ring_vectors(file, "velocity_km_s", summary.rings);
    const Rotation to_ecliptic = frame_rotation(summary.grid.frame, Frame::ecliptic);
    for (Vec3& direction : directions) direction = cross(to_ecliptic(direction), {0, 0, 1});
    return directions;
  }
  if (const std::optional step_arcmin = stored_ring_step_arcmin(file, summary.rings)) {
    ScanStrategy scan;
    scan.step_arcmin = *step_arcmin;
    std::vector<Vec3> directions(summary.rings);
    for (int64_t ring = 0; ring < summary.rings; ++ring) directions[ring] = scan.anti_sun(ring);
    return directions;
  }
  return file.has("spin_axis") ? ring_vectors(file, "spin_axis", summary.rings) : std::vector<Vec3>();
}

std::vector<int32_t> ring_surveys(const std::vector<FileSummary>& files) {
  std::vector<std::vector<Vec3>> directions;
  std::vector<double> steps;
  for (const FileSummary& file : files) {
    const std::vector<Vec3>& own = directions.emplace_back(anti_sun_directions(Hdf5Reader(file.path), file));
    if (own.empty()) return {};
    for (std::size_t ring = 1; ring < own.size(); ++ring)
      steps.push_back(turn_between(own[ring - 1], own[ring]));
  }
  const double sense = std::reduce(steps.begin(), steps.end()) < 0 ? -1 : 1;
  ScanStrategy scan;
  std::vector<Vec3>& axes = scan.tabulated_axes;
  std::vector<std::size_t> starts;
  for (const std::vector<Vec3>& own : directions) {
    if (!axes.empty()) {
      steps.push_back(turn_between(axes.back(), own.front()));
      bridge_gap_to(own.front(), sense, axes);
    }
    starts.push_back(axes.size());
    axes.insert(axes.end(), own.begin(), own.end());
  }
  // Equal steps show that the rings follow a scan law. Its half-years are counted without the allowance for a
  // table's rounded rows.
  constexpr double kRounding = 1e-10;
  const bool is_even = !steps.empty() && std::ranges::max(steps) - std::ranges::min(steps) < kRounding;
  scan.law = is_even ? SpinLaw::ecliptic : SpinLaw::table;
  if (is_even) scan.step_arcmin = steps.front() * (1 + kRounding) / kArcminute;
  scan.rings = static_cast<int>(axes.size());
  const std::vector<int32_t> passed = scan.surveys();
  std::vector<int32_t> surveys;
  for (std::size_t k = 0; k < files.size(); ++k) {
    const std::span own = std::span(passed).subspan(starts[k], directions[k].size());
    surveys.insert(surveys.end(), own.begin(), own.end());
  }
  return surveys;
}

}  // namespace ringscan::streams
