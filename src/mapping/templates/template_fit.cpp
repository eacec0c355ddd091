#include "mapping/templates/template_fit.hpp"

#include <numeric>

#include "mapping/pixels/cell_view.hpp"

namespace ringscan {

TemplateFit::TemplateFit(PixelTables& tables, std::vector<std::unique_ptr<Template>> templates)
    : tables_(tables),
      samples_(tables.samples()),
      crossings_(tables.terms().front()),
      stream_(samples_.sample_count()),
      outgoing_sky_(crossings_.table().arriving_pixel.size() * crossings_.table().stokes),
      slot_sky_((crossings_.table().slot_count + 1) * crossings_.table().stokes, 0) {
  // Amplitudes that mimic the sky are held by their prior alone, so errors grow by the ratio of the two.
  double growth = 30;
  for (std::unique_ptr<Template>& model : templates) {
    const int64_t first = std::ssize(diagonal_);
    for (std::size_t i = 0; i < model->weights().size(); ++i) {
      const double prior = model->prior_diagonal()[i], sum = model->weights()[i] + prior;
      diagonal_.push_back(sum > 0 ? sum : 1);
      if (prior > 0) growth = std::max(growth, sum / prior);
    }
    parts_.push_back({std::move(model), {first, std::ssize(diagonal_)}});
  }
  rough_error_ = std::numeric_limits<float>::epsilon() / 4 * tables.comm().max(growth);
  size_ = tables.comm().sum(std::ssize(diagonal_));
  if (size_ > INT32_MAX) {
    throw CollectiveError(
        InputError("destripe.method = optimal would have {} unknowns, past the limit of 2^31", size_));
  }
}

void TemplateFit::add(std::size_t segment, const Values& values) {
  std::visit(
      [&](const auto& streams) {
        std::ranges::copy(streams.first, &stream_[samples_.samples_of(segment).begin]);
      },
      values);
}

void TemplateFit::start_rhs(Destriping& work) {
  work.equations.rhs.resize(diagonal_.size());
  project_residual<double>(tables_.crossing_sums(0, work.total.values), true, work.equations.rhs);
}

void TemplateFit::subtract(std::span<Destriping> batch) {
  for (Destriping& work : batch) {
    work.baselines.resize(samples_.baseline_count());
    work.destriped = map_and_means(work.equations.solution, &work.baselines);
    Array<double>& map = work.destriped.values;
    std::ranges::transform(work.total.values, map, map.begin(), std::minus());
  }
}

SkyMap TemplateFit::map_and_means(std::span<const double> solution, Array<double>* baselines) {
  Binner& binner = tables_.binners().front();
  binner.start(1);
  for (std::size_t k = 0; k < samples_.segments.size(); ++k) {
    const std::span<const double> series = synthesise<double>(k, solution);
    binner.add<double>(tables_.table().view(samples_, k), {series});
    const Slab own = baselines != nullptr ? samples_.segments[k].baselines : Slab{};
    auto next = series.begin();
    for (int64_t b = own.begin; b < own.end; ++b) {
      const int64_t length = samples_.baseline_start[b + 1] - samples_.baseline_start[b];
      (*baselines)[b] = std::accumulate(next, next + length, 0.0) / static_cast<double>(length);
      next += length;
    }
  }
  SkyMap map = tables_.empty_map();
  binner.deliver(map.values);
  tables_.normalise(map);
  return map;
}

void TemplateFit::remove_null_space(std::span<double> vector) const {
  for (const Part& part : parts_) part.model->remove_null_space(part.of(vector));
}

template <class Real>
std::span<Real> TemplateFit::synthesise(std::size_t segment, std::span<const double> vector) const {
  auto& series = std::get<Array<Real>>(series_);
  series.assign(samples_.samples_of(segment).size(), 0);
  for (const Part& part : parts_) part.model->add(segment, part.of(vector), std::span(series));
  return series;
}

template <class Real>
void TemplateFit::multiply(std::span<const double> vector, std::span<double> result) const {
  // Where T' w T is diagonal, T a need not be kept.
  const bool diagonal = parts_.size() == 1 && parts_.front().model->is_orthogonal() &&
                        crossings_.slot_gain().empty() && crossings_.table().weights.of_sample.empty();
  Binner& binner = tables_.binners().back();
  binner.start(1);
  for (std::size_t k = 0; k < samples_.segments.size(); ++k) {
    const std::span<const Real> series = synthesise<Real>(k, vector);
    binner.add<Real>(crossings_.table().view(samples_, k), {series});
    if (!diagonal) std::ranges::copy(series, &stream_[samples_.samples_of(k).begin]);
  }
  binner.deliver(pixel_sums_);
  project_residual<Real>(pixel_sums_, !diagonal, result);
  const double* weights = parts_.front().model->weights().data();
  for (std::size_t i = 0; i < result.size() && diagonal; ++i) result[i] += weights[i] * vector[i];
  for (const Part& part : parts_) part.model->add_prior(part.of(vector), part.of(result));
}

template void TemplateFit::multiply<float>(std::span<const double>, std::span<double>) const;
template void TemplateFit::multiply<double>(std::span<const double>, std::span<double>) const;

template <class Real>
void TemplateFit::project_residual(const Array<double>& pixel_sums, bool with_stream,
                                   std::span<double> result) const {
  fetch_sky(pixel_sums);
  std::ranges::fill(result, 0);
  auto& series = std::get<Array<Real>>(series_);
  for (std::size_t k = 0; k < samples_.segments.size(); ++k) {
    series.resize(samples_.samples_of(k).size());
    const std::span residual(series);
    samples_.polarised ? write_residual<3>(k, with_stream, residual)
                       : write_residual<1>(k, with_stream, residual);
    for (const Part& part : parts_) part.model->project(k, residual, part.of(result));
  }
}

void TemplateFit::fetch_sky(const Array<double>& pixel_sums) const {
  const HitTable& table = crossings_.table();
  with_cells(table, [&, coupling = crossings_.coupling()](auto view) {
    double* outgoing = outgoing_sky_.data();
    for (const int32_t pixel : table.arriving_pixel) {
      for (const double value : view.times(coupling, pixel, view.load(pixel_sums.data(), pixel)))
        *outgoing++ = value;
    }
  });
  table.routes->reply(outgoing_sky_.data(), slot_sky_.data(), table.stokes);
}

template <int Stokes, class Real>
void TemplateFit::write_residual(std::size_t segment, bool with_stream, std::span<Real> residual) const {
  const HitTable& table = crossings_.table();
  const int64_t first = samples_.samples_of(segment).begin;
  const int32_t* slot = &table.slot[first];
  const auto write = [&, slot_sky = slot_sky_.data()](auto weigh) {
    for (int64_t i = 0; i < std::ssize(residual); ++i) {
      const double* sky = slot_sky + int64_t{slot[i]} * Stokes;
      double seen = sky[0];
      if constexpr (Stokes == 3) seen += sky[1] * samples_.q[first + i] + sky[2] * samples_.u[first + i];
      residual[i] = static_cast<Real>(weigh(i, seen));
    }
  };
  const std::span<const double> gain = crossings_.slot_gain();
  const bool varies = !table.weights.of_sample.empty();
  const double weight = varies ? 0 : table.weights.of_segment[segment];
  if (!with_stream) {
    write([weight](int64_t, double seen) { return -weight * seen; });
    return;
  }
  write([&](int64_t i, double seen) {
    return (varies ? table.weights.of_sample[first + i] : weight) * (gain.empty() ? 1 : gain[slot[i]]) *
           (stream_[first + i] - seen);
  });
}

}  // namespace ringscan
