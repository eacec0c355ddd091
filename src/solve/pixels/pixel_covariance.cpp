#include "solve/pixels/pixel_covariance.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "base/units.hpp"

namespace ringscan {
namespace {

StokesMatrix adjugate(const StokesMatrix& m) {
  return {m[3] * m[5] - m[4] * m[4], m[2] * m[4] - m[1] * m[5], m[1] * m[4] - m[2] * m[3],
          m[0] * m[5] - m[2] * m[2], m[1] * m[2] - m[0] * m[4], m[0] * m[3] - m[1] * m[1]};
}

double determinant(const StokesMatrix& m) {
  const StokesMatrix cofactors = adjugate(m);
  return m[0] * cofactors[0] + m[1] * cofactors[1] + m[2] * cofactors[2];
}

// Returns the ratio of the extreme eigenvalues, from the trigonometric solution of the characteristic cubic.
double condition_number(StokesMatrix m) {
  const double mean = (m[0] + m[3] + m[5]) / 3;
  for (const int diagonal : {0, 3, 5}) m[diagonal] -= mean;
  const double spread = std::sqrt(
      (m[0] * m[0] + m[3] * m[3] + m[5] * m[5] + 2 * (m[1] * m[1] + m[2] * m[2] + m[4] * m[4])) / 6);
  if (spread == 0) return 1;
  const double angle = std::acos(std::clamp(determinant(m) / (2 * spread * spread * spread), -1.0, 1.0)) / 3;
  const double largest = mean + 2 * spread * std::cos(angle);
  const double smallest = mean + 2 * spread * std::cos(angle + 2 * kPi / 3);
  return smallest > 0 ? largest / smallest : std::numeric_limits<double>::infinity();
}

}  // namespace

StokesMatrix inverse(const double* matrix) {
  StokesMatrix m;
  std::copy_n(matrix, m.size(), m.begin());
  StokesMatrix result = adjugate(m);
  const double scale = 1 / determinant(m);
  for (double& each : result) each *= scale;
  return result;
}

PixelCovariance invert_pixels(const PixelRoutes& table, Array<double> totals, const Timeline& timeline,
                              const std::function<SegmentView(std::size_t)>& view_of,
                              const MapMakerOptions& options) {
  PixelCovariance covariance;
  if (table.stokes == 1) {
    if (options.keeps_weights) covariance.weights = totals;
    for (double& total : totals) total = total > 0 ? 1 / total : 0;
    covariance.matrices = std::move(totals);
    return covariance;
  }

  // Binning the Stokes weights themselves gives the other two rows of each matrix.
  Array<double> q_row, u_row;
  {
    Binner binner(table);
    binner.start(2);
    table.comm.together([&] {
      for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
        const SegmentView view = view_of(k);
        const auto length = static_cast<std::size_t>(timeline.samples_of(k).size());
        binner.add<float>(view, {{view.q, length}, {view.u, length}});
      }
    });
    binner.deliver(q_row, &u_row);
  }

  covariance.matrices.assign(6 * totals.size(), 0);
  if (options.keeps_weights) covariance.weights = covariance.matrices;
  covariance.condition.assign(totals.size(), std::nan(""));
  for (std::size_t p = 0; p < totals.size(); ++p) {
    if (totals[p] <= 0) continue;
    const StokesMatrix weights{totals[p],        q_row[3 * p],     u_row[3 * p],
                               q_row[3 * p + 1], q_row[3 * p + 2], u_row[3 * p + 2]};
    if (covariance.weights) std::ranges::copy(weights, &(*covariance.weights)[6 * p]);
    covariance.condition[p] = condition_number(weights);
    if (covariance.condition[p] > options.max_condition) {
      ++covariance.ill_conditioned;
      continue;
    }
    std::ranges::copy(inverse(weights.data()), &covariance.matrices[6 * p]);
  }
  covariance.ill_conditioned = table.comm.sum(covariance.ill_conditioned);
  return covariance;
}

}  // namespace ringscan
