#pragma once

#include "solve/templates/template.hpp"

namespace ringscan {

/// Templates side by side. Their amplitudes follow each other in one vector, which every rank holds whole.
class TemplateList {
 public:
  struct Entry {
    std::shared_ptr<Template> model;
    Slab amplitudes;
    /// This many amplitudes in a row make up one signal, as the cosine and the sine of a harmonic do.
    int64_t per_signal;
  };

  void append(std::shared_ptr<Template> model, int64_t per_signal = 1) {
    const Slab amplitudes{size(), size() + std::ssize(model->weights())};
    entries_.push_back({std::move(model), amplitudes, per_signal});
  }
  const std::vector<Entry>& entries() const { return entries_; }
  /// The number of all amplitudes.
  int64_t size() const { return entries_.empty() ? 0 : entries_.back().amplitudes.end; }

  void add(std::size_t segment, std::span<const double> amplitudes, Series series) const {
    for (const Entry& each : entries_)
      each.model->add(segment, amplitudes.subspan(each.amplitudes.begin, each.amplitudes.size()), series);
  }
  void project(std::size_t segment, Series series, std::span<double> amplitudes) const {
    for (const Entry& each : entries_)
      each.model->project(segment, series, amplitudes.subspan(each.amplitudes.begin, each.amplitudes.size()));
  }

 private:
  std::vector<Entry> entries_;
};

}  // namespace ringscan
