// Times the kernels that ringscan is made of, each alone, for tools/benchmark. Adds a line of JSON, in
// seconds for each item, to the file that it is given.
#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <cmath>
#include <fstream>

#include "base/fft/backward_fft.hpp"
#include "base/random.hpp"
#include "base/timer.hpp"
#include "base/units.hpp"
#include "sphere/grids/grid.hpp"

namespace ringscan {
namespace {

// This is what one of two ranks has of the Table 1 year.
constexpr int64_t kRings = 2160, kLength = 2160, kSamples = kRings * kLength;

template <class Work>
double seconds_per_sample(Work on_ring) {
  double least = INFINITY;
  for (int attempt = 0; attempt < 20; ++attempt) {
    const Stopwatch watch;
    for (int64_t ring = 0; ring < kRings; ++ring) on_ring(ring);
    least = std::min(least, watch.seconds());
  }
  return least / kSamples;
}

double seconds_per_byte(const std::string& path, const Array<double>& values) {
  constexpr int kCopies = 16;
  const auto bytes = static_cast<ssize_t>(sizeof(double) * values.size());
  const Stopwatch watch;
  const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL, 0600);
  bool written = file >= 0;
  for (int copy = 0; copy < kCopies; ++copy) written = written && write(file, values.data(), bytes) == bytes;
  written = written && fsync(file) == 0;
  const double seconds = watch.seconds();
  close(file);
  unlink(path.c_str());
  return written ? seconds / kCopies / static_cast<double>(bytes) : NAN;
}

bool report(const std::string& path) {
  const Grid grid{GridKind::healpix, 256};
  Array<double> x(kLength), y(kLength), z(kLength), map(grid.pixel_count(), 0);
  Array<int32_t> pixels(kSamples + kLength, 0);
  const auto number_ring = [&](int64_t ring) {
    grid.pixels({x, y, z}, std::span(pixels).subspan(ring * kLength, kLength));
  };
  const auto turn_to = [&](int64_t ring) {
    const double longitude = kPi * static_cast<double>(ring) / kRings;
    for (int64_t i = 0; i < kLength; ++i) {
      const double phase = 2 * kPi * static_cast<double>(i) / kLength;
      x[i] = std::sin(phase) * std::cos(longitude);
      y[i] = std::sin(phase) * std::sin(longitude);
      z[i] = std::cos(phase);
    }
  };
  turn_to(1);
  const double pixel = seconds_per_sample(number_ring);
  for (int64_t ring = 0; ring < kRings; ++ring) {
    turn_to(ring);
    number_ring(ring);
  }

  Array<float> values(kLength), harmonics(2 * kLength, 0), series(2 * kLength);
  BackwardFft fft(kLength);
  const double deviate = seconds_per_sample(
      [&](int64_t ring) { fill_normal(RandomStream().with(Draw::white, ring), 0, values); });
  // One transform serves two rings.
  const double transform =
      seconds_per_sample([&](int64_t) { fft.transform(harmonics.data(), series.data()); }) / 2;
  const double visit = seconds_per_sample([&](int64_t ring) {
    constexpr int64_t kAhead = 256;
    const int32_t* own = &pixels[ring * kLength];
    for (int64_t i = 0; i < kLength; ++i) {
      __builtin_prefetch(&map[own[i + kAhead]], 1);
      map[own[i]] += values[i];
    }
  });
  const double byte = seconds_per_byte(fmt::format("{}.{}", path, getpid()), map);
  std::ofstream file(path, std::ios::app);
  file << fmt::format(R"({{"pixel": {}, "deviate": {}, "transform": {}, "visit": {}, "byte": {}}})"
                      "\n",
                      pixel, deviate, transform, visit, byte);
  return file.flush().good() && std::isfinite(byte);
}

}  // namespace
}  // namespace ringscan

int main(int count, char** words) try {
  if (count == 2 && ringscan::report(words[1])) return 0;
  fmt::print(stderr, "usage: ringscan-kernels FILE, in a folder that can be written\n");
  return 2;
} catch (...) {
  return 1;
}
