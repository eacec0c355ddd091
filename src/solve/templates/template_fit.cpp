#include "solve/templates/template_fit.hpp"

#include <numeric>

namespace ringscan {

TemplateFit::TemplateFit(ScanTables& tables, std::vector<std::unique_ptr<Template>> templates,
                         double tolerance)
    : tables_(tables),
      samples_(tables.timeline()),
      is_loose_(is_loose(tolerance)),
      is_diagonal_(templates.size() == 1 && templates.front()->is_orthogonal() && tables.weighs_evenly()),
      stream_(samples_.sample_count()) {
  // Amplitudes that mimic the sky are held by their prior alone, so errors grow by the ratio of the two.
  double growth = 30;
  for (std::unique_ptr<Template>& model : templates) {
    const int64_t first = std::ssize(diagonal_);
    std::vector<bool> rests_on_prior(model->weights().size(), true);
    for (const int64_t i : model->well_crossed()) rests_on_prior[i] = false;
    for (std::size_t i = 0; i < model->weights().size(); ++i) {
      const double prior = model->prior_diagonal()[i], sum = model->weights()[i] + prior;
      diagonal_.push_back(sum > 0 ? sum : 1);
      if (prior > 0 && rests_on_prior[i]) growth = std::max(growth, sum / prior);
    }
    parts_.push_back({std::move(model), {first, std::ssize(diagonal_)}});
  }
  rough_error_ = std::numeric_limits<float>::epsilon() / 4 * tables.comm().max(growth);
  size_ = tables.comm().sum(std::ssize(diagonal_));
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
  const auto project = is_loose_ && !work.has_levels ? &TemplateFit::project_residual<float>
                                                     : &TemplateFit::project_residual<double>;
  (this->*project)(tables_.crossing_sums(0, work.total.values), true, work.equations.rhs);
}

void TemplateFit::rhs_of_levels(std::span<const double> levels, std::span<double> rhs) {
  Binner& binner = tables_.binners().back();
  binner.start(1);
  for (std::size_t k = 0; k < samples_.segments.size(); ++k) {
    const Slab own = samples_.samples_of(k);
    const std::span series = std::span(stream_).subspan(own.begin, own.size());
    std::ranges::fill(series, levels[samples_.segments[k].baselines.begin]);
    binner.add<double>(tables_.view(k, true), {series});
  }
  binner.deliver(pixel_sums_);
  project_residual<double>(pixel_sums_, true, rhs);
}

void TemplateFit::subtract(std::span<Destriping> batch) {
  for (Destriping& work : batch) {
    work.baselines.resize(samples_.baseline_count());
    const auto make = is_loose_ ? &TemplateFit::map_and_means<float> : &TemplateFit::map_and_means<double>;
    work.destriped =
        (this->*make)(work.equations.solution, &work.baselines, std::move(work.destriped.values));
    Array<double>& map = work.destriped.values;
    std::ranges::transform(work.total.values, map, map.begin(), std::minus());
  }
}

SkyMap TemplateFit::map_of(std::span<const double> solution) {
  return map_and_means<double>(solution, nullptr, {});
}

template <class Real>
SkyMap TemplateFit::map_and_means(std::span<const double> solution, Array<double>* baselines,
                                  Array<double> room) {
  Binner& binner = tables_.binners().front();
  binner.start(1);
  for (std::size_t k = 0; k < samples_.segments.size(); ++k) {
    const std::span<const Real> series = synthesise<Real>(k, solution);
    binner.add<Real>(tables_.view(k, false), {series});
    const Slab own = baselines != nullptr ? samples_.segments[k].baselines : Slab{};
    auto next = series.begin();
    for (int64_t b = own.begin; b < own.end; ++b) {
      const int64_t length = samples_.baseline_start[b + 1] - samples_.baseline_start[b];
      (*baselines)[b] =
          std::transform_reduce(next, next + length, 0.0, std::plus(), [](double each) { return each; }) /
          static_cast<double>(length);
      next += length;
    }
  }
  SkyMap map = tables_.empty_map();
  map.values = std::move(room);
  binner.deliver(map.values);
  tables_.normalise(map);
  return map;
}

std::span<const double> TemplateFit::fitted(std::size_t segment, const Destriping& work) {
  return synthesise<double>(segment, work.equations.solution);
}

bool TemplateFit::has_preconditioner() const {
  return std::ranges::any_of(parts_, [](const Part& part) { return part.model->has_preconditioner(); });
}

void TemplateFit::precondition(std::span<const double> residual, std::span<double> result) const {
  LinearSystem::precondition(residual, result);
  for (const Part& part : parts_) {
    if (part.model->has_preconditioner()) part.model->precondition(part.of(residual), part.of(result));
  }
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
  Binner& binner = tables_.binners().back();
  binner.start(1);
  for (std::size_t k = 0; k < samples_.segments.size(); ++k) {
    const std::span<const Real> series = synthesise<Real>(k, vector);
    binner.add<Real>(tables_.view(k, true), {series});
    if (!is_diagonal_) std::ranges::copy(series, &stream_[samples_.samples_of(k).begin]);
  }
  binner.deliver(pixel_sums_);
  project_residual<Real>(pixel_sums_, !is_diagonal_, result);
  const double* weights = parts_.front().model->weights().data();
  for (std::size_t i = 0; i < result.size() && is_diagonal_; ++i) result[i] += weights[i] * vector[i];
  for (const Part& part : parts_) part.model->add_prior(part.of(vector), part.of(result));
}

template void TemplateFit::multiply<float>(std::span<const double>, std::span<double>) const;
template void TemplateFit::multiply<double>(std::span<const double>, std::span<double>) const;

template <class Real>
void TemplateFit::project_residual(const Array<double>& pixel_sums, bool with_stream,
                                   std::span<double> result) const {
  const double* sky = tables_.fetch_coupled(pixel_sums);
  std::ranges::fill(result, 0);
  auto& series = std::get<Array<Real>>(series_);
  for (std::size_t k = 0; k < samples_.segments.size(); ++k) {
    series.resize(samples_.samples_of(k).size());
    const std::span residual(series);
    samples_.polarised ? write_residual<3>(k, sky, with_stream, residual)
                       : write_residual<1>(k, sky, with_stream, residual);
    for (const Part& part : parts_) part.model->project(k, residual, part.of(result));
  }
}

template <int Stokes, class Real>
void TemplateFit::write_residual(std::size_t segment, const double* slot_sky, bool with_stream,
                                 std::span<Real> residual) const {
  const SegmentView view = tables_.view(segment, true);
  const auto write = [&](auto weigh) {
    constexpr int64_t kAhead = 128;
    for (int64_t i = 0; i < std::ssize(residual); ++i) {
      if (i + kAhead < view.known) __builtin_prefetch(slot_sky + int64_t{view.slots[i + kAhead]} * Stokes);
      const double* sky = slot_sky + int64_t{view.slots[i]} * Stokes;
      double seen = sky[0];
      if constexpr (Stokes == 3) seen += sky[1] * view.q[i] + sky[2] * view.u[i];
      residual[i] = static_cast<Real>(weigh(i, seen));
    }
  };
  if (!with_stream) return write([weight = view.weight](int64_t, double seen) { return -weight * seen; });
  const std::span<const double> gain = tables_.slot_gain();
  const double* stream = &stream_[samples_.samples_of(segment).begin];
  if (view.weights == nullptr && gain.empty())
    return write([=, weight = view.weight](int64_t i, double seen) { return weight * (stream[i] - seen); });
  write([&](int64_t i, double seen) {
    return (view.weights != nullptr ? view.weights[i] : view.weight) *
           (gain.empty() ? 1 : gain[view.slots[i]]) * (stream[i] - seen);
  });
}

}  // namespace ringscan
