#include <pybind11/stl.h>

#include "base/units.hpp"
#include "front/binding/arrays.hpp"
#include "front/binding/laws.hpp"
#include "model/scan/continuous_attitude.hpp"
#include "model/scan/ring.hpp"
#include "run/settings/keys.hpp"

namespace py = pybind11;

namespace ringscan {
namespace {

// Reads resolved keys as a settings.ini has them. No file is opened, so a tabulated law needs its axes here.
ScanStrategy scan_of(const std::map<std::string, std::string>& values, py::handle tabulated_axes) {
  Settings settings;
  for (const Key& key : bind_keys(settings)) {
    if (const auto given = values.find(std::string(key.name)); given != values.end())
      key.field.read({given->first, given->second, "the stored settings", {}});
  }
  ArrayViews views;
  const std::span<const double> axes = views.doubles(tabulated_axes);
  for (std::size_t i = 0; i + 2 < axes.size(); i += 3)
    settings.scan.tabulated_axes.push_back({axes[i], axes[i + 1], axes[i + 2]});
  return settings.scan;
}

Frame frame_named(const std::string& name) {
  for (const Frame frame : {Frame::ecliptic, Frame::galactic, Frame::equatorial}) {
    if (name_of(frame) == name) return frame;
  }
  throw py::value_error("there is no frame '" + name + "'");
}

// A run is evenly spaced instants, which are counted in samples from the start of the mission.
struct Run {
  double start = 0;
  int64_t count = 0;
  int64_t first_column = 0;  ///< Where its first instant goes in the result.
};

// The x, y and z of the beam's direction, and then those of its polariser.
using PathRows = std::array<double*, 6>;

void follow_rings(const ScanStrategy& scan, const Beam& beam, Frame frame, std::span<const Run> runs,
                  double step, const PathRows& rows) {
  std::map<int64_t, BeamTrack> tracks;
  for (const Run& run : runs) {
    for (int64_t n = 0; n < run.count; ++n) {
      const double spins = (run.start + step * static_cast<double>(n)) / scan.samples_per_ring;
      const auto [track, is_new] = tracks.try_emplace(static_cast<int64_t>(spins));
      if (is_new) track->second = beam_track(scan, beam, track->first, frame);
      const double phase = 2 * kPi * (spins - std::floor(spins));
      auto row = rows.begin();
      for (const Circle& circle : {track->second.direction, track->second.polarisation}) {
        const Vec3 vector = circle.centre + circle.advanced(phase).cosine;
        for (const double component : {vector.x, vector.y, vector.z})
          (*row++)[run.first_column + n] = component;
      }
    }
  }
}

void follow_continuous(ScanStrategy scan, const Beam& beam, Frame frame, std::span<const Run> runs,
                       double step, const PathRows& rows) {
  scan.sample_rate_hz /= step;
  ContinuousAttitude attitude(scan);
  const BeamAxes axes = beam_axes(beam);
  const Rotation to_frame = frame_rotation(Frame::ecliptic, frame);
  for (const auto& [start, count, column] : runs) {
    const Stretch instants{{0, count}, start / step, to_frame};
    attitude.follow(instants, axes.direction, {}, false,
                    {rows[0] + column, rows[1] + column, rows[2] + column});
    attitude.follow(instants, axes.polarisation, {}, false,
                    {rows[3] + column, rows[4] + column, rows[5] + column});
  }
}

// The package's `Scan.follow` states the contract.
py::object follow_beam(const ScanStrategy& scan, const std::array<double, 3>& beam_deg,
                       const std::vector<double>& starts, double step, int64_t most,
                       const std::string& frame) {
  std::vector<Run> runs;
  int64_t columns = 0;
  for (const double start : starts) {
    const double left = std::ceil((static_cast<double>(scan.sample_count()) - start) / step);
    runs.push_back({start, static_cast<int64_t>(std::clamp(left, 0.0, static_cast<double>(most))), columns});
    columns += runs.back().count;
  }
  std::vector<double> values(6 * columns);
  PathRows rows{};
  for (int row = 0; row < 6; ++row) rows[row] = values.data() + row * columns;
  const Beam beam{.theta_deg = beam_deg[0], .phi_deg = beam_deg[1], .polarisation_deg = beam_deg[2]};
  if (scan.continuous()) {
    follow_continuous(scan, beam, frame_named(frame), runs, step, rows);
  } else {
    follow_rings(scan, beam, frame_named(frame), runs, step, rows);
  }
  return to_python({2, 3, columns}, std::move(values));
}

}  // namespace

void bind_geometry(py::module_& module) {
  py::class_<ScanStrategy>(module, "Scan")
      .def(py::init(&scan_of))
      .def("sample_count", &ScanStrategy::sample_count)
      .def("follow", follow_beam);
}

}  // namespace ringscan
