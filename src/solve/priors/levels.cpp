#include "solve/priors/levels.hpp"

#include <algorithm>

#include "base/mpi/recurrence.hpp"

namespace ringscan {

Levels::Levels(const Comm& comm, std::span<const Part> parts) : comm_(comm) {
  ends_.resize(comm.max(parts.empty() ? 0 : std::ranges::max(parts, {}, &Part::series).series + 1));
  // Labels travel with 1 added, so that 0 stands for a series that has not begun.
  std::vector<double> latest(ends_.size(), 0), passed_on(ends_.size(), 1);
  for (const Part& part : parts) {
    latest[part.series] = part.label + 1.0;
    passed_on[part.series] = 0;
  }
  carry_through_ranks(comm, 1, passed_on, latest);

  for (const Part& part : parts) {
    const bool continues = latest[part.series] == part.label + 1.0;
    latest[part.series] = part.label + 1.0;
    Ends& ends = ends_[part.series];
    if (!continues || ends.last < 0) ends.last = static_cast<int32_t>(count_++);
    if (ends.first < 0) ends = {ends.last, ends.last, continues};
    level_of_.push_back(ends.last);
    continues_.push_back(continues);
  }
  are_several_ = comm.sum(static_cast<int64_t>(std::count(continues_.begin(), continues_.end(), false))) > 1;
  span_ranks_ = comm.any(std::ranges::any_of(ends_, &Ends::is_inherited));
}

void Levels::combine(std::span<double> sums) const {
  if (!span_ranks_) return;
  std::vector<double> earlier, later, passes_up;
  for (const auto& [first, last, is_inherited] : ends_) {
    earlier.push_back(last >= 0 ? sums[last] : 0);
    later.push_back(is_inherited ? sums[first] : 0);
    passes_up.push_back(first < 0 || (is_inherited && first == last) ? 1 : 0);
  }
  std::vector<double> passes_down = passes_up;
  carry_through_ranks(comm_, 1, passes_up, earlier);
  carry_through_ranks(comm_, -1, passes_down, later);
  for (std::size_t series = 0; series < ends_.size(); ++series) {
    const auto& [first, last, is_inherited] = ends_[series];
    if (is_inherited) sums[first] += earlier[series];
    if (last >= 0) sums[last] += later[series];
  }
}

std::vector<int32_t> series_of(const Comm& comm, std::span<const Segment> segments) {
  int32_t streams = 1;
  for (const Segment& segment : segments) streams = std::max(streams, segment.stream + 1);
  streams = comm.max(streams);
  std::vector<int32_t> series;
  series.reserve(segments.size());
  for (const Segment& segment : segments) series.push_back(segment.detector * streams + segment.stream);
  return series;
}

}  // namespace ringscan
