// Scans a known sky, adds an offset to each ring, and checks that destriping gives the sky back.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <random>
#include <ringscan/destriper.hpp>

double sky(std::int64_t pixel) {
  return std::sin(0.1 * pixel);
}

double largest_error(MPI_Comm comm) {
  int rank = 0;
  MPI_Comm_rank(comm, &rank);
  std::mt19937 random(rank);
  const std::vector<std::int64_t> lengths(20, 500);  // This rank's 20 rings of 500 samples.
  std::vector<std::int64_t> pixels;
  std::vector<double> values;
  for (std::size_t ring = 0; ring < lengths.size(); ++ring) {
    const double offset = ring - 9.5;  // Zero on average: the data cannot tell a constant from the sky.
    for (int sample = 0; sample < lengths[ring]; ++sample) {
      pixels.push_back(random() % 768);
      values.push_back(sky(pixels.back()) + offset);
    }
  }

  ringscan::Destriper destriper(comm, {.level = 8}, {.pixels = pixels, .baseline_lengths = lengths});
  const ringscan::DestripedMaps maps = destriper.destripe(values);

  double error = 0;
  for (std::size_t p = 0; p < maps.destriped.size(); ++p) {
    if (destriper.hits()[p] == 0) continue;
    const double difference = std::abs(maps.destriped[p] - sky(destriper.first_pixel() + p));
    error = std::isnan(difference) ? INFINITY : std::max(error, difference);
  }
  MPI_Allreduce(MPI_IN_PLACE, &error, 1, MPI_DOUBLE, MPI_MAX, comm);
  if (rank == 0) std::printf("largest error: %.1e\n", error);
  return error;
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm half = MPI_COMM_NULL;  // The even and the odd ranks each make a map of their own.
  MPI_Comm_split(MPI_COMM_WORLD, rank % 2, rank, &half);
  const bool recovered = largest_error(half) < 1e-6;
  MPI_Comm_free(&half);
  MPI_Finalize();
  return recovered ? 0 : 1;
}
