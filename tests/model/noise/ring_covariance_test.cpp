#include "model/noise/ring_covariance.hpp"

#include <gtest/gtest.h>

namespace ringscan {
namespace {

TEST(RingCovariance, TheEstimateMeetsTheSumOverEveryLag) {
  const NoiseSpectrum spectra[] = {{0.05, 0.3}, {0.05, 1}, {0.05, 2}, {1, 3, 0.2}, {0.05, 1, 0, 0.02}};
  const NoiseSampling samplings[] = {{9000, 120, 60, 8640}, {6561, 20, 60, 2}, {5001, 1, 30, 3}};
  for (const NoiseSpectrum& spectrum : spectra) {
    for (const NoiseSampling& sampling : samplings) {
      for (const bool seams : {false, true}) {
        EXPECT_NEAR(estimate_ring_covariance_error(spectrum, sampling, seams) /
                        exact_ring_covariance_error(spectrum, sampling, seams),
                    1, kRingEstimateAccuracy)
            << "slope " << spectrum.slope << ", " << sampling.spins << " spins, seams " << seams;
      }
    }
  }
}

TEST(RingCovariance, RememberedAnswersAreThoseOfTheirOwnSpectrum) {
  const NoiseSampling sampling{360, 20, 60, 8};
  for (const NoiseSpectrum& spectrum :
       {NoiseSpectrum{0.05, 1}, {3, 1}, {3, 2}, {3, 2, 0.1}, {0.2, 2, 0.1}, {3, 1, 0, 1}, {0.1, 1, 0, 1}}) {
    for (const bool seams : {false, true}) {
      EXPECT_NEAR(ring_covariance_error(spectrum, sampling, seams),
                  exact_ring_covariance_error(spectrum, sampling, seams), 1e-12);
    }
  }
}

}  // namespace
}  // namespace ringscan
