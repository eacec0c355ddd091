#include "io/tables/litebird_model.hpp"

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>
#include <set>

#include "base/error.hpp"
#include "base/log.hpp"
#include "base/units.hpp"
#include "io/tables/detector_table.hpp"
#include "io/tables/peer_plane.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

using Record = nlohmann::json;
/// This maps the UUID of each of the model's data files to its metadata.
using Records = std::map<std::string, const Record*>;

/// These fields of a detector become columns without any conversion.
constexpr const char* kModelColumns[] = {"pol_efficiency", "fwhm_arcmin", "net_ukrts",     "fknee_mhz",
                                         "alpha",          "fmin_hz",     "bandcenter_ghz"};

bool states(const Record& record, const std::string& key) {
  return record.contains(key) && !record.at(key).is_null();
}

/// A reference is a UUID, or a URL that ends in one.
std::string uuid_in(const Record& reference) {
  std::string text = reference.get<std::string>();
  if (text.ends_with('/')) text.pop_back();
  return text.substr(text.rfind('/') + 1);
}

/// Returns the records of the model's latest release, because older releases repeat the same names.
Records current_records(const Record& model, const std::string& origin) {
  Records records;
  for (const Record& file : model.at("data_files")) {
    if (states(file, "metadata")) records[uuid_in(file.at("uuid"))] = &file.at("metadata");
  }
  if (!states(model, "releases") || model.at("releases").size() < 2) return records;
  const Record& releases = model.at("releases");
  const Record& latest =
      *std::max_element(releases.begin(), releases.end(), [](const auto& a, const auto& b) {
        return a.at("release_date").template get<std::string>() <
               b.at("release_date").template get<std::string>();
      });
  log_warning(fmt::format("{}: of {} releases, the latest is read: {}", origin, releases.size(),
                          shown(latest.at("tag").get<std::string>())));
  std::set<std::string> released;
  for (const Record& reference : latest.at("data_files")) released.insert(uuid_in(reference));
  std::erase_if(records, [&](const auto& record) { return !released.contains(record.first); });
  return records;
}

struct Channel {
  std::string uuid;
  std::string name;  ///< This is spelt as in `select`.
};

Channel named_channel(const Records& records, const std::vector<std::string>& select,
                      const std::string& origin) {
  std::vector<std::string> all;
  std::vector<Channel> named;
  for (const auto& [uuid, record] : records) {
    if (!states(*record, "channel") ||
        !(record->contains("detector_objs") || record->contains("number_of_detectors")))
      continue;
    all.push_back(record->at("channel").get<std::string>());
    const auto item = std::ranges::find(select, lower_case(all.back()), lower_case);
    if (item != select.end()) named.push_back({uuid, *item});
  }
  if (named.size() == 1) return named.front();
  if (all.empty()) throw InputError("{} holds no channel of litebird_sim's instrument model", origin);
  std::ranges::sort(all);
  throw InputError("{}: instrument.select must name one channel, but names {}; the channels are {}", origin,
                   named.empty() ? "none" : std::to_string(named.size()), join(all));
}

std::vector<const Record*> detector_records(const Records& records, const Record& channel,
                                            const std::string& place) {
  if (!states(channel, "detector_objs") || channel.at("detector_objs").empty())
    throw InputError("{} lists no detectors; put its figures in a detector table", place);
  if (channel.at("detector_objs").size() > kMaxDetectors)
    throw InputError("{} is past the limit of {} detectors", place, kMaxDetectors);
  std::vector<const Record*> detectors;
  for (const Record& reference : channel.at("detector_objs")) {
    const auto found = records.find(uuid_in(reference));
    if (found == records.end())
      throw InputError("{}: its detector {} is not in the file", place, shown(uuid_in(reference)));
    detectors.push_back(found->second);
  }
  return detectors;
}

/// Finds the telescope that lists the channel, or returns null.
const Record* telescope_of(const Records& records, const std::string& channel) {
  for (const auto& [uuid, record] : records) {
    if (!states(*record, "channel_objs")) continue;
    for (const Record& reference : record->at("channel_objs")) {
      if (uuid_in(reference) == channel) return record;
    }
  }
  return nullptr;
}

double number_or_zero(const Record& record, const std::string& key, const std::string& place) {
  if (!states(record, key)) return 0;
  if (!record.at(key).is_number()) throw InputError("{}: {} is not a number", place, key);
  return record.at(key).get<double>();
}

/// Makes the columns of names, positions and polariser angles. The boresight frame (x, y, z) is (-u, -v, p),
/// once it is turned by `turn` about p. litebird_sim's angle is that of the detector's x plus pol_angle, or
/// plus 2 h - pol_angle behind a plate at the angle h. It counts from the east, so its weights are those of a
/// polariser a quarter turn further on.
std::vector<TextTable::Cells> model_layout(const std::vector<const Record*>& detectors, double turn,
                                           bool behind_plate, const std::string& place) {
  std::vector<std::string> names;
  std::vector<Seat> seats;
  std::vector<double> angles;
  for (const Record* detector : detectors) {
    const std::string row = fmt::format("{}, row {}", place, names.size() + 1);
    names.push_back(states(*detector, "name") ? detector->at("name").get<std::string>() : "");
    Seat& seat = seats.emplace_back();
    if (states(*detector, "quat")) {
      std::vector<double> quaternion;
      for (const Record& part : detector->at("quat"))
        quaternion.push_back(part.is_number() ? part.get<double>() : NAN);
      seat = seat_of(quaternion, row);
    }
    seat.phi += turn + kPi;
    angles.push_back(number_or_zero(*detector, "pol_angle_rad", row) + kPi / 2 +
                     (behind_plate ? -1 : 1) * (seat.twist + turn));
  }
  if (std::ranges::all_of(seats, [](const Seat& each) { return each.theta == 0; })) {
    log_warning(fmt::format("{} holds no focal-plane layout: every detector looks along the telescope's axis",
                            place));
  }
  return layout_columns(std::move(names), seats, angles);
}

/// Warns of the records' fields that are not `used`. A field's value is shown if it is one number in all
/// records.
template <class Used>
void warn_of_fields(const std::vector<const Record*>& records, Used used, const std::string& whose) {
  std::map<std::string, std::set<std::string>> values;
  for (const Record* record : records) {
    for (const auto& [key, value] : record->items()) {
      if (!used(key, value))
        values[key].insert(value.is_number() ? fmt::format(" = {:g}", value.template get<double>()) : "");
    }
  }
  std::vector<std::string> fields;
  fields.reserve(values.size());
  for (const auto& [key, seen] : values) fields.push_back(key + (seen.size() == 1 ? *seen.begin() : ""));
  if (!fields.empty()) log_warning(fmt::format("{}: not used: {}", whose, join(fields)));
}

void warn_of_unused(const Records& records, const std::vector<const Record*>& detectors,
                    const Record& channel, const Record* telescope, const std::string& place) {
  const auto of_detector = [](const std::string& key, const Record&) {
    return is_among(key, {"name", "channel", "quat", "pol_angle_rad"}) ||
           std::ranges::count(kModelColumns, key) > 0;
  };
  warn_of_fields(detectors, of_detector, place + ", its detectors");
  const auto of_channel = [&](const std::string& key, const Record& value) {
    const Record& first = *detectors.front();
    const std::string own = key == "net_detector_ukrts" ? "net_ukrts" : key;
    return is_among(key, {"channel", "number_of_detectors", "detector_names", "detector_objs"}) ||
           (value.is_number() && first.contains(own) && first.at(own) == value);
  };
  warn_of_fields({&channel}, of_channel, place);
  std::vector<const Record*> mission;
  if (telescope != nullptr) mission.push_back(telescope);
  for (const auto& [uuid, record] : records) {
    if (record->contains("spin_sun_angle_deg")) mission.push_back(record);
  }
  const auto of_mission = [](const std::string& key, const Record& value) {
    return !value.is_number() || is_among(key, {"number_of_channels", "boresight_rotangle_deg"});
  };
  warn_of_fields(mission, of_mission, place + ", its telescope and scan");
}

DetectorFile channel_table(const Record& model, const std::string& origin,
                           const std::vector<std::string>& select, bool behind_plate) {
  const Records records = current_records(model, origin);
  const Channel named = named_channel(records, select, origin);
  const std::string place = fmt::format("{}, channel {}", origin, named.name);
  const Record& channel = *records.at(named.uuid);
  const std::vector<const Record*> detectors = detector_records(records, channel, place);
  const Record* telescope = telescope_of(records, named.uuid);
  const double turn =
      telescope != nullptr ? number_or_zero(*telescope, "boresight_rotangle_deg", place) * kDegree : 0;

  std::vector<TextTable::Cells> columns = model_layout(detectors, turn, behind_plate, place);
  for (const std::string key : kModelColumns) {
    if (std::ranges::none_of(detectors, [&](const Record* each) { return states(*each, key); })) continue;
    columns.push_back({key == "bandcenter_ghz" ? "frequency_ghz" : key, "", {}});
    for (const Record* detector : detectors) {
      const std::string row = fmt::format("{}, row {}", place, columns.back().texts.size() + 1);
      columns.back().texts.push_back(
          states(*detector, key) ? fmt::format("{}", number_or_zero(*detector, key, row)) : "");
    }
  }
  warn_of_unused(records, detectors, channel, telescope, place);
  return {{columns, place}, named.name};
}

}  // namespace

DetectorFile read_litebird_channel(std::string text, const std::string& origin,
                                   const std::vector<std::string>& select, bool behind_plate) {
  // Python writes NaN, though JSON has no such number.
  for (auto at = text.find(": NaN"); at != std::string::npos; at = text.find(": NaN", at))
    text.replace(at, 5, ":null");
  try {
    return channel_table(Record::parse(text, nullptr, true, /*ignore_comments=*/true), origin, select,
                         behind_plate);
  } catch (const Record::exception& error) {
    const std::string_view what = error.what();
    throw InputError("{} cannot be read as litebird_sim's instrument model: {}", origin,
                     what.substr(what.find(' ') + 1, 200));
  }
}

}  // namespace ringscan
