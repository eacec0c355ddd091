#include "solve/templates/template_stack.hpp"

namespace ringscan {

TemplateStack::TemplateStack(const std::vector<Template*>& templates) {
  for (Template* model : templates) {
    const int64_t first = std::ssize(weights_);
    weights_.insert(weights_.end(), model->weights().begin(), model->weights().end());
    parts_.push_back({model, {first, std::ssize(weights_)}});
  }
}

void TemplateStack::add(std::size_t segment, std::span<const double> amplitudes, Series series) {
  for (const Part& part : parts_) part.model->add(segment, part.of(amplitudes), series);
}

void TemplateStack::project(std::size_t segment, Series series, std::span<double> amplitudes) {
  for (const Part& part : parts_) part.model->project(segment, series, part.of(amplitudes));
}

CoupledDiagonal TemplateStack::prior() const {
  CoupledDiagonal whole;
  for (const Part& part : parts_) {
    CoupledDiagonal own = part.model->prior();
    own.diagonal.resize(part.amplitudes.size(), 0);
    whole.append(std::move(own));
  }
  return whole;
}

std::vector<Coupling> TemplateStack::preconditioner() const {
  CoupledDiagonal whole;
  for (const Part& part : parts_) whole.append({part.model->weights(), part.model->preconditioner()});
  return whole.couplings;
}

void TemplateStack::remove_null_space(std::span<double> amplitudes) const {
  for (const Part& part : parts_) part.model->remove_null_space(part.of(amplitudes));
}

}  // namespace ringscan
