#include "ringscan/destriper.hpp"

#include "front/library/checked_input.hpp"
#include "front/library/guest.hpp"
#include "solve/map_maker.hpp"

namespace ringscan {

Error::Error(const std::string& message) : std::runtime_error(message) {}

struct Destriper::State {
  explicit State(MPI_Comm original) : comm(original) {}

  DuplicateComm comm;
  std::optional<MapMaker> map_maker;
  std::optional<ArraySource> source;
  std::vector<int64_t> hits;
  Destriping work;  // Kept from one stream to the next, to save its allocations.
};

Destriper::Destriper(MPI_Comm comm, const MapGrid& grid, const Scan& scan, const DestriperOptions& options) {
  try {
    auto state = std::make_unique<State>(comm);
    const Comm ours = state->comm.view();
    const MapMakerOptions checked = checked_options(ours, options);
    ArraySource& source = state->source.emplace(ours, grid, scan);
    const OneBlasThread blas;
    const SkyMap hits = state->map_maker.emplace(ours, source, checked).tables().hits();
    state->hits.assign(hits.values.begin(), hits.values.end());
    state_ = std::move(state);
  } catch (const std::runtime_error& error) {
    throw Error(error.what());
  }
}

Destriper::Destriper(Destriper&& other) noexcept = default;

Destriper& Destriper::operator=(Destriper&& other) noexcept {
  std::swap(state_, other.state_);
  return *this;
}

Destriper::~Destriper() {
  // A variable of main outlives MPI_Finalize. Its handles can then no longer be freed, nor need they be.
  if (!mpi_is_running()) std::ignore = state_.release();
}

DestripedMaps Destriper::destripe(std::span<const double> values) {
  State& state = *state_;
  MapMaker& map_maker = *state.map_maker;
  try {
    state.source->show(map_maker.comm(), values);
    const OneBlasThread blas;
    map_maker.bin(*state.source, 1, state.work);
    map_maker.destripe({&state.work, 1});
  } catch (const std::runtime_error& error) {
    throw Error(error.what());
  }
  const auto copy = [](const Array<double>& array) {
    return std::vector<double>(array.begin(), array.end());
  };
  const Equations& equations = state.work.equations;
  return {copy(state.work.baselines), copy(state.work.total.values), copy(state.work.destriped.values),
          equations.iterations, equations.residual};
}

int64_t Destriper::first_pixel() const {
  return state_->map_maker->tables().routes().pixels.begin;
}

std::span<const int64_t> Destriper::hits() const {
  return state_->hits;
}

}  // namespace ringscan
