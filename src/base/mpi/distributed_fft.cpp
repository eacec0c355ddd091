#include "base/mpi/distributed_fft.hpp"

#include <fftw3-mpi.h>

namespace ringscan {
namespace {

template <class Real>
struct FftwMpi;

template <>
struct FftwMpi<double> {
  using Plan = fftw_plan;
  using Complex = fftw_complex;
  static constexpr auto init = fftw_mpi_init;
  static constexpr auto local_size = fftw_mpi_local_size_many_1d;
  static constexpr auto plan = fftw_mpi_plan_many_dft;
  static constexpr auto execute = fftw_execute;
  static constexpr auto destroy = fftw_destroy_plan;
};

template <>
struct FftwMpi<float> {
  using Plan = fftwf_plan;
  using Complex = fftwf_complex;
  static constexpr auto init = fftwf_mpi_init;
  static constexpr auto local_size = fftwf_mpi_local_size_many_1d;
  static constexpr auto plan = fftwf_mpi_plan_many_dft;
  static constexpr auto execute = fftwf_execute;
  static constexpr auto destroy = fftwf_destroy_plan;
};

}  // namespace

int64_t smooth_fft_length(int64_t length) {
  int64_t best = INT64_MAX;
  for (int64_t fives = 1; fives <= 5 * length; fives *= 5) {
    for (int64_t odd = fives; odd <= 15 * length; odd *= 3) {
      int64_t candidate = 4 * odd;
      while (candidate < length) candidate *= 2;
      best = std::min(best, candidate);
    }
  }
  return best;
}

template <class Real>
DistributedFft<Real>::DistributedFft(const Comm& comm, int64_t length, int width)
    : plan_(nullptr,
            [](void* plan) { FftwMpi<Real>::destroy(static_cast<typename FftwMpi<Real>::Plan>(plan)); }) {
  using Api = FftwMpi<Real>;
  Api::init();
  const std::ptrdiff_t size = length;
  std::ptrdiff_t in_count = size, in_start = 0, out_count = size, out_start = 0;
  std::ptrdiff_t storage = size * width;
  if (comm.size() > 1) {
    storage = Api::local_size(size, width, comm.raw(), FFTW_BACKWARD, FFTW_ESTIMATE, &in_count, &in_start,
                              &out_count, &out_start);
  }
  harmonics_ = {in_start, in_start + in_count};
  samples_ = {out_start, out_start + out_count};
  comm.together([&] { values_.resize(std::max<std::ptrdiff_t>(storage, 1)); });
  // A transform of one point changes nothing, and FFTW-MPI corrupts its heap when it plans one.
  if (length == 1) return;
  auto* data = reinterpret_cast<typename Api::Complex*>(values_.data());
  plan_.reset(Api::plan(1, &size, width, FFTW_MPI_DEFAULT_BLOCK, FFTW_MPI_DEFAULT_BLOCK, data, data,
                        comm.raw(), FFTW_BACKWARD, FFTW_ESTIMATE));
  if (comm.any(plan_ == nullptr)) {
    throw CollectiveError(
        Failure("FFTW cannot spread a transform of length {} over {} ranks", length, comm.size()));
  }
}

template <class Real>
void DistributedFft<Real>::transform() {
  if (plan_) FftwMpi<Real>::execute(static_cast<typename FftwMpi<Real>::Plan>(plan_.get()));
}

template class DistributedFft<float>;
template class DistributedFft<double>;

}  // namespace ringscan
