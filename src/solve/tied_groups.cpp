#include "solve/tied_groups.hpp"

#include <map>
#include <set>

#include "solve/priors/levels.hpp"
#include "solve/templates/disjoint_sets.hpp"

namespace ringscan {

int64_t count_groups_under_prior(const OffsetTemplate& offsets, std::span<const Segment> segments) {
  const NullSpace& space = offsets.null_space();
  if (space.group_count() <= 1) return space.group_count();
  const Comm& comm = offsets.comm();
  const std::vector<int32_t> series = series_of(comm, segments);
  // A link says that a level has baselines in a group. It holds the level's series and label, the group, and
  // the rank that numbers the group, which is -1 if all ranks number it alike.
  using Link = std::array<int32_t, 4>;
  std::set<Link> own;
  for (std::size_t k = 0; k < segments.size(); ++k) {
    for (int64_t b = segments[k].baselines.begin; b < segments[k].baselines.end; ++b) {
      const int32_t group = space.group_of(offsets.my_rows().begin + b);
      if (group < 0) continue;
      const bool is_shared = static_cast<std::size_t>(group) < space.shared_groups();
      own.insert({series[k], segments[k].series, group, is_shared ? -1 : comm.rank()});
    }
  }
  const std::vector<Link> links = comm.concatenate<Link>(std::vector(own.begin(), own.end()));
  DisjointSets sets(std::ssize(links));
  std::map<std::pair<int32_t, int32_t>, int32_t> first_of_level, first_of_group;
  int64_t count = std::ssize(links);
  for (int32_t i = 0; i < std::ssize(links); ++i) {
    const auto [stream, label, group, rank] = links[i];
    count -= int{sets.join(i, first_of_level.try_emplace({stream, label}, i).first->second)};
    count -= int{sets.join(i, first_of_group.try_emplace({group, rank}, i).first->second)};
  }
  return count;
}

}  // namespace ringscan
