#include "io/simulated_streams_file.hpp"

#include <algorithm>

#include "core/timer.hpp"
#include "io/flag_table.hpp"
#include "scan/ring.hpp"

namespace ringscan {
namespace {

void write_detectors(Hdf5Writer& file, const Settings& settings) {
  std::string names;
  for (const Detector& detector : settings.detectors) names += (names.empty() ? "" : "\n") + detector.name;
  file.set_attribute("detector_names", names);
  std::vector<int32_t> ids(settings.detectors.size());
  std::ranges::transform(settings.detectors, ids.begin(), &Detector::id);
  file.write_from_root("/detectors/id", {std::ssize(ids)}, ids);
  for (const auto& [name, member] :
       {std::pair{"knee_hz", &NoiseSpectrum::knee_hz}, std::pair{"slope", &NoiseSpectrum::slope},
        std::pair{"fmin_hz", &NoiseSpectrum::fmin_hz}, std::pair{"drift_hz", &NoiseSpectrum::drift_hz}}) {
    std::vector<double> values;
    values.reserve(settings.detectors.size());
    for (const Detector& detector : settings.detectors) values.push_back(detector.noise.*member);
    file.write_from_root(std::string("/detectors/") + name, {std::ssize(values)}, values);
  }
}

// What lets `destripe` compute the very dipole that the simulator does.
void write_geometry(Hdf5Writer& file, const Settings& settings, Slab rings) {
  const ScanStrategy& scan = settings.scan;
  const Frame frame = settings.map.grid.frame;
  file.set_attribute("orbital_dipole", settings.sky.dipole ? 1 : 0);
  std::vector<double> numbers;
  const auto gather = [&](auto vectors_of) -> const std::vector<double>& {
    numbers.clear();
    for (int64_t ring = rings.begin; ring < rings.end; ++ring) {
      for (const Vec3 vector : vectors_of(ring))
        numbers.insert(numbers.end(), {vector.x, vector.y, vector.z});
    }
    return numbers;
  };
  const auto write_vectors = [&](const std::string& name, auto vector_of) {
    file.create<double>(name, {scan.rings, 3});
    file.write(name, {rings.begin, 0}, {rings.size(), 3},
               gather([&](int64_t ring) { return std::array{vector_of(ring)}; }));
  };
  write_vectors("/spin_axis", [&](int64_t ring) { return scan.spin_axis(ring); });
  write_vectors("/velocity_km_s", [&, rotate = frame_rotation(Frame::ecliptic, frame)](int64_t ring) {
    return kLightKmS * rotate(orbital_velocity(scan.anti_sun(ring)));
  });
  file.create<double>("/beam_circle", {std::ssize(settings.detectors), scan.rings, 3, 3});
  for (int64_t d = 0; d < std::ssize(settings.detectors); ++d) {
    file.write("/beam_circle", {d, rings.begin, 0, 0}, {1, rings.size(), 3, 3}, gather([&](int64_t ring) {
                 const Circle circle = beam_track(scan, settings.detectors[d].beam, ring, frame).direction;
                 return std::array{circle.centre, circle.cosine, circle.sine};
               }));
  }
}

}  // namespace

template <class T>
SimulatedStreamsFile::Blocks<T>::Blocks(Hdf5Writer& file, std::string name, const Shape& shape, Slab rings)
    : file_(file),
      name_(std::move(name)),
      shape_(shape),
      rings_(rings),
      block_rings_(std::max<int64_t>(1, (1 << 18) / (shape[0] * shape[2]))),
      block_(shape[0] * block_rings_ * shape[2]) {
  file_.create<T>(name_, shape_);
}

template <class T>
void SimulatedStreamsFile::Blocks<T>::append(std::span<const T> segment) {
  const int64_t detector = segments_ % shape_[0];
  const int64_t ring = segments_++ / shape_[0];
  const int64_t row = ring % block_rings_;
  const auto rows = std::span(block_).subspan(detector * block_rings_ * shape_[2], (row + 1) * shape_[2]);
  std::ranges::copy(segment, rows.last(shape_[2]).begin());
  if (row + 1 == block_rings_ || ring + 1 == rings_.size()) {
    file_.write(name_, {detector, rings_.begin + ring - row, 0}, {1, row + 1, shape_[2]}, rows);
  }
}

template <class T>
void SimulatedStreamsFile::write_whole(const std::string& name, std::span<const T> values) {
  Blocks<T> blocks(file_, name, shape_, rings_);
  for (std::size_t first = 0; first < values.size(); first += shape_[2])
    blocks.append(values.subspan(first, shape_[2]));
}

void SimulatedStreamsFile::write_sigma(const Comm& comm, const Samples& samples) {
  if (comm.any(!samples.sigma.empty())) {
    write_whole<double>("/sigma", samples.sigma);
    return;
  }
  std::vector<double> sigmas(samples.segments.size());
  std::ranges::transform(samples.segments, sigmas.begin(), &Segment::sigma);
  if (const std::optional<double> sigma = comm.common_value(sigmas)) {
    file_.create_constant("/sigma", shape_, *sigma);
    return;
  }
  Blocks<double> blocks(file_, "/sigma", shape_, rings_);
  for (const double sigma : sigmas) blocks.append(std::vector<double>(shape_[2], sigma));
}

SimulatedStreamsFile::SimulatedStreamsFile(const Comm& comm, const std::filesystem::path& path,
                                           const FileHeader& header, const Settings& settings, Slab rings,
                                           const Samples& samples, std::span<const float> sky)
    : shape_{std::ssize(settings.detectors), settings.scan.rings, settings.scan.samples_per_ring},
      rings_(rings),
      file_(comm, path, static_cast<int64_t>(expected_bytes(settings))),
      total_(file_, "/total", shape_, rings),
      white_(file_, "/white", shape_, rings) {
  write_header(file_, header);
  file_.set_attribute("sample_time_s", settings.scan.sample_time_s());
  file_.set_attribute("frequency_ghz", settings.radiometer.frequency_ghz);
  comm.on_root([&] {
    file_.set_attribute("noise_factors",
                        std::ranges::all_of(read_flag_table(settings), &FlagRule::lost) ? 0 : 1);
  });
  write_detectors(file_, settings);

  write_whole<int32_t>("/pixel", samples.pixel);
  write_whole<float>("/sky", sky);
  write_sigma(comm, samples);
  if (samples.crossing_grid != samples.grid) {
    file_.set_attribute("crossing_level", samples.crossing_grid.level);
    write_whole<int32_t>("/crossing_pixel", samples.crossing_pixel);
  }
  if (samples.polarised) {
    write_whole<float>("/q_weight", samples.q);
    write_whole<float>("/u_weight", samples.u);
  }

  write_geometry(file_, settings, rings);
}

void SimulatedStreamsFile::append(const SegmentValues<float>& values) {
  const StageTimer timer("write");
  total_.append(values.first);
  white_.append(values.second);
}

void SimulatedStreamsFile::commit() {
  const StageTimer timer("write");
  file_.commit(Hdf5Writer::Sync::no);
}

double SimulatedStreamsFile::expected_bytes(const Settings& settings) {
  const int datasets =
      4 + (settings.crossing_grid() != settings.map.grid ? 1 : 0) + (settings.map.polarised ? 2 : 0);
  return 4.0 * datasets * std::ssize(settings.detectors) * settings.scan.rings *
         settings.scan.samples_per_ring;
}

}  // namespace ringscan
