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

Beam beam_of(const std::array<double, 3>& beam_deg) {
  return {.theta_deg = beam_deg[0], .phi_deg = beam_deg[1], .polarisation_deg = beam_deg[2]};
}

// A run is evenly spaced instants, which are counted in samples from the start of the mission.
struct Run {
  double start = 0;
  int64_t count = 0;
  int64_t first_column = 0;  ///< Where its first instant goes in the result.
};

// The x, y and z of the beam's direction, and then those of its polariser.
using PathRows = std::array<double*, 6>;

// Holds the tracks of one beam's recent rings, since runs that stride across a mission keep returning to
// them.
class RecentTracks {
 public:
  void choose(const std::array<double, 3>& beam_deg, Frame frame) {
    if (beam_deg != beam_deg_ || frame != frame_) std::ranges::fill(rings_, -1);
    beam_deg_ = beam_deg;
    frame_ = frame;
  }

  const BeamTrack& of(const ScanStrategy& scan, int64_t ring) {
    const auto slot = static_cast<std::size_t>(ring) % kSlots;
    if (std::exchange(rings_[slot], ring) != ring)
      tracks_[slot] = beam_track(scan, beam_of(beam_deg_), ring, frame_);
    return tracks_[slot];
  }

 private:
  static constexpr std::size_t kSlots = 1 << 14;

  std::array<double, 3> beam_deg_{};
  Frame frame_ = Frame::ecliptic;
  std::vector<int64_t> rings_ = std::vector<int64_t>(kSlots, -1);
  std::vector<BeamTrack> tracks_ = std::vector<BeamTrack>(kSlots);
};

struct FollowedScan {
  ScanStrategy strategy;
  RecentTracks tracks{};
};

void follow_rings(FollowedScan& scan, std::span<const Run> runs, double step, const PathRows& rows) {
  for (const Run& run : runs) {
    for (int64_t n = 0; n < run.count; ++n) {
      const double spins = (run.start + step * static_cast<double>(n)) / scan.strategy.samples_per_ring;
      const BeamTrack& track = scan.tracks.of(scan.strategy, static_cast<int64_t>(spins));
      const double phase = 2 * kPi * (spins - std::floor(spins));
      const double cosine = std::cos(phase), sine = std::sin(phase);
      auto row = rows.begin();
      for (const Circle* circle : {&track.direction, &track.polarisation}) {
        const Vec3 vector = circle->centre + cosine * circle->cosine + sine * circle->sine;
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
py::object follow_beam(FollowedScan& followed, const std::array<double, 3>& beam_deg,
                       const std::vector<double>& starts, double step, int64_t most,
                       const std::string& frame) {
  const ScanStrategy& scan = followed.strategy;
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
  if (scan.continuous()) {
    follow_continuous(scan, beam_of(beam_deg), frame_named(frame), runs, step, rows);
  } else {
    followed.tracks.choose(beam_deg, frame_named(frame));
    follow_rings(followed, runs, step, rows);
  }
  return to_python({2, 3, columns}, std::move(values));
}

// Sums, in each pixel of a grid, 1 and the real and imaginary parts of exp(i n psi) for n = 1, 2 and 4. psi
// is the angle of the polariser, from the south toward the east.
class AngleSums {
 public:
  AngleSums(bool is_cube, int level)
      : grid_{is_cube ? GridKind::cube : GridKind::healpix, level}, sums_(kTerms * grid_.pixel_count()) {}

  // Takes a path of `follow_beam`.
  void add(py::handle path) {
    ArrayViews views;
    const std::span<const double> values = views.doubles(path.attr("ravel")());
    const std::size_t count = values.size() / 6;
    const auto row = [&](std::size_t k) { return values.subspan(k * count, count); };
    pixels_.resize(count);
    grid_.pixels({row(0), row(1), row(2)}, pixels_);
    for (std::size_t i = 0; i < count; ++i) {
      // The tiny term defines an angle at the poles.
      const double south = 1e-100 - row(5)[i], east = row(0)[i] * row(4)[i] - row(1)[i] * row(3)[i];
      const double scale = 1 / std::sqrt(south * south + east * east);
      double cosine = scale * south, sine = scale * east;
      double* sums = &sums_[kTerms * pixels_[i]];
      sums[0] += 1;
      for (int64_t k = 1; k < kTerms; k += 2) {
        sums[k] += cosine;
        sums[k + 1] += sine;
        std::tie(cosine, sine) = std::pair(cosine * cosine - sine * sine, 2 * cosine * sine);
      }
    }
  }

  py::object sums() const { return to_python({grid_.pixel_count(), kTerms}, sums_); }

 private:
  static constexpr int64_t kTerms = 7;

  Grid grid_;
  std::vector<double> sums_;
  std::vector<int32_t> pixels_;
};

}  // namespace

void bind_geometry(py::module_& module) {
  py::class_<FollowedScan>(module, "Scan")
      .def(py::init([](const std::map<std::string, std::string>& values, py::handle tabulated_axes) {
        return FollowedScan{scan_of(values, tabulated_axes)};
      }))
      .def("sample_count", [](const FollowedScan& scan) { return scan.strategy.sample_count(); })
      .def("follow", follow_beam);
  py::class_<AngleSums>(module, "AngleSums")
      .def(py::init<bool, int>())
      .def("add", &AngleSums::add)
      .def("sums", &AngleSums::sums);
}

}  // namespace ringscan
