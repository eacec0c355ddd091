#pragma once

#include <mpi.h>

#include <cstdint>
#include <memory>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

namespace ringscan {

/// This reports bad input on any rank, or a solve that fails. Every rank throws it from the same call with
/// the same message, so the caller can catch it and go on.
class Error : public std::runtime_error {
 public:
  explicit Error(const std::string& message);
};

/// A grid gives the pixels of the maps. Their numbers are nested, in whatever frame the caller uses.
struct MapGrid {
  enum class Kind { healpix, cube };

  Kind kind = Kind::healpix;
  int level = 0;           ///< This is Nside, a power of two up to 8192, or the cube's resolution, up to 14.
  bool polarised = false;  ///< The maps then have I, Q and U, and not I alone.

  bool operator==(const MapGrid&) const = default;
};

/// A scan has one rank's samples, of any number of detectors, apart from their values. A rank holds fewer
/// than 2^31, and may hold none. Nothing is read of a flagged sample but its pixel.
struct Scan {
  std::span<const std::int64_t> pixels{};  ///< Each sample has one, which is negative if it is flagged.
  /// These cut the samples, in order, into parts that have one offset each. They add up to the samples.
  std::span<const std::int64_t> baseline_lengths{};
  /// Each sample has this white noise, and the weight 1 / sigma^2. For equal weights, all ranks leave it
  /// empty.
  std::span<const double> sigmas{};
  /// A sample measures I + q Q + u U. Both are empty unless the grid is polarised.
  std::span<const double> q{};
  std::span<const double> u{};
};

struct DestriperOptions {
  /// The solver is the conjugate gradient without or with the matrix, or a Cholesky factorisation, which
  /// repays many streams. The two that form the matrix take at most 46340 baselines in all.
  enum class Method { matrix_free, assembled, direct };

  Method method = Method::matrix_free;
  double tolerance = 1e-8;  ///< The solve ends at this relative residual.
  int max_iterations = 2000;
  double max_condition = 100;  ///< A polarised pixel with a larger condition number is left out.

  bool operator==(const DestriperOptions&) const = default;
};

/// This is one rank's part of the answer, in the values' unit. The maps cover its slab of pixels with shape
/// (pixels, 1) or (pixels, 3), and are NaN where a pixel is unobserved or left out.
struct DestripedMaps {
  /// These are the offsets of this rank's baselines. Data cannot fix a constant, so the offsets of each set
  /// of baselines that are linked by crossings add up to zero over all ranks.
  std::vector<double> baselines;
  std::vector<double> total;      ///< This is the weighted average of the values in each pixel.
  std::vector<double> destriped;  ///< This is that of the values less their offsets.
  int iterations = 0;
  double residual = 0;  ///< It is relative to the right-hand side.
};

/// Fits offsets to data streams by maximum likelihood, and makes their maps. It holds all that depends on the
/// scan alone, so each further stream is cheap. All ranks must construct it, call `destripe` and
/// destroy it together.
///
/// MPI must be running. A program that uses PETSc itself may start and end it between any two calls.
/// Use Destripers from one thread at a time.
class Destriper {
 public:
  /// Works on a duplicate of `comm` and keeps no reference to `scan`. All ranks give the same grid and
  /// options.
  Destriper(MPI_Comm comm, const MapGrid& grid, const Scan& scan, const DestriperOptions& options = {});
  Destriper(Destriper&& other) noexcept;
  Destriper& operator=(Destriper&& other) noexcept;
  ~Destriper();

  /// Takes one value for each of this rank's samples, finite unless flagged.
  DestripedMaps destripe(std::span<const double> values);

  /// Returns the start of this rank's slab of pixels. The slabs follow each other in rank order and cover the
  /// grid; they are cut for equal work, so they may be uneven or empty.
  std::int64_t first_pixel() const;
  /// Returns the number of unflagged samples, of all ranks, in each pixel of the slab.
  std::span<const std::int64_t> hits() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace ringscan
