// Simulates a year with an effect of its own, and maps the same streams again with a Mapper.
#include <cmath>
#include <cstdio>
#include <ringscan/mapper.hpp>
#include <ringscan/simulation.hpp>

double largest_difference(MPI_Comm comm) {
  ringscan::Simulation simulation(comm, "",
                                  {{"scan.rings", "120"},
                                   {"scan.step_arcmin", "180"},
                                   {"scan.samples_per_ring", "180"},
                                   {"map.nside", "16"}});
  simulation.add_effect("glow", [](const ringscan::Block& block, std::span<double> added) {
    for (std::size_t k = 0; k < added.size(); ++k) added[k] = 1e-5 * std::exp(-5 * std::abs(block.z[k]));
  });
  const ringscan::Results simulated = simulation.realisation(0);

  std::vector<std::int32_t> pixels;
  std::vector<std::int64_t> lengths;
  std::vector<float> values;
  simulation.start_streams(0);
  while (const auto block = simulation.next_block()) {
    pixels.insert(pixels.end(), block->pixels.begin(), block->pixels.end());
    lengths.insert(lengths.end(), block->baseline_lengths.begin(), block->baseline_lengths.end());
    values.insert(values.end(), block->total.begin(), block->total.end());
  }

  ringscan::Mapper mapper(comm, {.level = 16}, {{.pixels = pixels, .baseline_lengths = lengths}});
  const ringscan::Results mapped = mapper.destripe(std::vector<ringscan::Reals>{values});
  const std::span<const double> map = mapped.datasets.at("destriped").values;

  double largest = 0;
  for (std::size_t p = 0; p < map.size(); ++p) {
    if (mapped.datasets.at("hits").values[p] == 0) continue;
    const double difference = std::abs(map[p] - simulated.datasets.at("destriped").values[p]);
    largest = std::isnan(difference) ? INFINITY : std::fmax(largest, difference);
  }
  return largest;
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  const double difference = largest_difference(MPI_COMM_WORLD);
  if (rank == 0) std::printf("largest difference: %.1e K\n", difference);
  MPI_Finalize();
  return difference < 1e-8 ? 0 : 1;
}
