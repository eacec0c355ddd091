#include "front/commands/file_splits.hpp"

#include "base/log.hpp"
#include "run/settings/reader.hpp"

namespace ringscan {

std::vector<int32_t> settle_file_splits(const Comm& comm, const FileSource& source, Settings::Map& map) {
  std::vector<int32_t> surveys;
  const bool splits_surveys = std::ranges::count(map.splits, Split::survey) > 0;
  if (splits_surveys) {
    comm.on_root([&] { surveys = source.surveys(); });
    comm.broadcast(surveys);
  }
  comm.together([&] {
    if (splits_surveys && surveys.empty()) {
      constexpr std::string_view kObstacle =
          "needs each ring's place in the year, from /spin_axis or /velocity_km_s in every file";
      if (std::ranges::count(map.named_splits, Split::survey) > 0)
        throw InputError("map.splits: 'survey' {}", kObstacle);
      log_warning(fmt::format("map.splits: 'survey' is skipped, as it {}", kObstacle));
      std::erase(map.splits, Split::survey);
    }
    const bool has_second =
        std::ranges::any_of(surveys, [](int32_t half_year) { return half_year % 2 != 0; });
    settle_splits(map, {false, has_second ? 2 : 1, source.block_count(), source.layout().detectors});
  });
  return surveys;
}

}  // namespace ringscan
