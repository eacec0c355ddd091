#include "ringscan/destriper.hpp"

#include <gtest/gtest.h>
#include <petscsys.h>

#include <cmath>
#include <functional>

#include "base/mpi/comm.hpp"

namespace ringscan {
namespace {

constexpr int kPixels = 48;
constexpr int kSeenPixels = 45;

double sky(std::int64_t pixel, int stokes) {
  return std::sin(pixel + 2.0 * stokes);
}

// A sky plus offsets that add up to zero, with rubbish in the flagged samples. Rank 1 holds nothing.
struct Input {
  Input(const Comm& comm, bool polarised) : comm(comm), grid{.level = 2, .polarised = polarised} {
    for (int b = 0; b < (comm.rank() == 1 ? 0 : 12); ++b) {
      lengths.push_back(700 + 31 * b);
      offsets.push_back((b - 5.5) * (comm.rank() + 1));
      for (int k = 0; k < lengths.back(); ++k) {
        const bool flagged = k % 17 == 3;
        const int pixel = (5 * b + k % 13) % kSeenPixels;
        pixels.push_back(flagged ? -(std::int64_t{1} << 32) : pixel);
        sigmas.push_back(flagged ? 0 : 1 + k % 3);
        values.push_back(flagged ? NAN : sky(pixel, 0) + offsets.back());
        if (!polarised) continue;
        q.push_back(flagged ? NAN : std::cos(static_cast<float>(k)));
        u.push_back(flagged ? NAN : std::sin(static_cast<float>(k)));
        values.back() += q.back() * sky(pixel, 1) + u.back() * sky(pixel, 2);
      }
    }
  }

  Destriper build() const { return {comm.raw(), grid, {pixels, lengths, sigmas, q, u}, options}; }

  void expect_recovery(Destriper& destriper) const {
    const DestripedMaps maps = destriper.destripe(values);
    ASSERT_EQ(maps.baselines.size(), offsets.size());
    for (std::size_t b = 0; b < offsets.size(); ++b) EXPECT_NEAR(maps.baselines[b], offsets[b], 1e-6);

    std::vector<double> hits(kPixels), weights(kPixels), sums(kPixels);
    for (std::size_t i = 0; i < pixels.size(); ++i) {
      if (pixels[i] < 0) continue;
      const double weight = sigmas.empty() ? 1 : 1 / (sigmas[i] * sigmas[i]);
      hits[pixels[i]] += 1;
      weights[pixels[i]] += weight;
      sums[pixels[i]] += weight * values[i];
    }
    for (auto* each : {&hits, &weights, &sums}) comm.combine(*each);
    EXPECT_EQ(comm.sum<std::int64_t>(std::ssize(destriper.hits())), kPixels);
    const int components = grid.polarised ? 3 : 1;
    ASSERT_EQ(maps.destriped.size(), destriper.hits().size() * components);
    for (int i = 0; i < std::ssize(maps.destriped); ++i) {
      const std::int64_t pixel = destriper.first_pixel() + i / components;
      EXPECT_EQ(destriper.hits()[i / components], hits[pixel]);
      if (pixel >= kSeenPixels) {
        EXPECT_TRUE(std::isnan(maps.destriped[i]));
        continue;
      }
      EXPECT_NEAR(maps.destriped[i], sky(pixel, i % components), 1e-6);
      if (components == 1) {
        EXPECT_NEAR(maps.total[i], sums[pixel] / weights[pixel], 1e-10);
      }
    }
  }

  Comm comm;
  MapGrid grid;
  DestriperOptions options{.tolerance = 1e-11};
  std::vector<std::int64_t> pixels, lengths;
  std::vector<double> sigmas, q, u, values, offsets;
};

std::string complaint(const std::function<void()>& work) {
  try {
    work();
  } catch (const Error& error) {
    return error.what();
  }
  return "none";
}

TEST(Destriper, RecoversSkyAndOffsetsByEachMethod) {
  using enum DestriperOptions::Method;
  for (const auto method : {matrix_free, assembled, direct}) {
    for (const bool polarised : {false, true}) {
      Input input(Comm(MPI_COMM_WORLD), polarised);
      input.options.method = method;
      if (method == assembled) input.sigmas.clear();
      Destriper destriper = input.build();
      input.expect_recovery(destriper);
    }
  }
}

TEST(Destriper, LeavesOtherRanksAndTheCallersPetscAlone) {
  const Comm world(MPI_COMM_WORLD);
  const SplitComm half(world, world.rank() % 2);
  if (world.rank() % 2 == 0) {
    const Input input(half.view(), false);
    Destriper destriper = input.build();
    destriper = input.build();
    input.expect_recovery(destriper);
  }

  ASSERT_EQ(PetscInitializeNoArguments(), 0);
  EXPECT_EQ(Comm(PETSC_COMM_WORLD).size(), world.size());
  PetscOptionsSetValue(nullptr, "-ksp_max_it", "1");
  {
    const Input input(world, false);
    Destriper destriper = input.build();
    input.expect_recovery(destriper);
  }
  PetscBool kept = PETSC_FALSE;
  PetscOptionsHasName(nullptr, nullptr, "-ksp_max_it", &kept);
  EXPECT_EQ(kept, PETSC_TRUE);
  EXPECT_EQ(PetscFinalize(), 0);
}

TEST(Destriper, PetscMayStartAndEndWhileItLives) {
  const Comm world(MPI_COMM_WORLD);
  Input input(world, false);
  input.options.method = DestriperOptions::Method::assembled;
  input.sigmas.clear();
  Destriper destriper = input.build();
  input.expect_recovery(destriper);
  EXPECT_EQ(PetscInitializeCalled, PETSC_FALSE);

  ASSERT_EQ(PetscInitializeNoArguments(), 0);
  EXPECT_EQ(Comm(PETSC_COMM_WORLD).size(), world.size());
  input.expect_recovery(destriper);
  EXPECT_EQ(PetscFinalize(), 0);
  input.expect_recovery(destriper);
}

TEST(Destriper, OneRanksBadInputIsEveryRanksError) {
  const Comm world(MPI_COMM_WORLD);
  const auto expect = [&](const std::string& words, const std::function<void(Input&)>& spoil) {
    Input input(world, true);
    if (world.is_root()) spoil(input);
    const std::string message = complaint([&] { input.build().destripe(input.values); });
    EXPECT_NE(message.find(words), std::string::npos) << message;
  };
  expect(world.size() > 1 ? "rank 0: pixels[5] is 48" : "pixels[5] is 48",
         [](Input& input) { input.pixels[5] = kPixels; });
  expect("pixels[5] is 4294967296", [](Input& input) { input.pixels[5] = std::int64_t{1} << 32; });
  expect("baseline_lengths[1] is 0", [](Input& input) { input.lengths[1] = 0; });
  expect("add up to more", [](Input& input) { input.lengths[1] = INT64_MAX; });
  expect("add up to 9405,", [](Input& input) { input.lengths.pop_back(); });
  expect("sigmas[0] is 0", [](Input& input) { input.sigmas[0] = 0; });
  expect("q and u must be given together", [](Input& input) { input.q.clear(); });
  expect("u[1] is nan", [](Input& input) { input.u[1] = NAN; });
  expect("values[2] is inf", [](Input& input) { input.values[2] = INFINITY; });
  expect("values has 1 entries", [](Input& input) { input.values.resize(1); });
  expect("tolerance is nan", [](Input& input) { input.options.tolerance = NAN; });
  const bool alone = world.size() == 1;
  expect(alone ? "Nside is 3" : "grid must be the same", [](Input& input) { input.grid.level = 3; });
  expect(alone ? "not converge" : "options must be", [](Input& input) { input.options.max_iterations = 1; });
  EXPECT_EQ(complaint([] { Destriper(MPI_COMM_WORLD, {.level = 1}, {}); }), "there are no samples");
  EXPECT_EQ(complaint([] { Destriper(MPI_COMM_NULL, {}, {}); }), "the communicator is MPI_COMM_NULL");
}

TEST(Destriper, KeepsNoReferenceToItsScan) {
  const Input input(Comm(MPI_COMM_WORLD), true);
  Input freed = input;
  Destriper destriper = freed.build();
  std::ranges::fill(freed.pixels, 0);
  std::ranges::fill(freed.lengths, 0);
  for (auto* array : {&freed.sigmas, &freed.q, &freed.u}) std::ranges::fill(*array, NAN);
  input.expect_recovery(destriper);
}

TEST(Destriper, WorksAgainAfterAnError) {
  const Input input(Comm(MPI_COMM_WORLD), false);
  Destriper destriper = input.build();
  EXPECT_NE(complaint([&] { destriper.destripe({}); }), "none");
  input.expect_recovery(destriper);
}

}  // namespace
}  // namespace ringscan
