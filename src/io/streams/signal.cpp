#include "io/streams/signal.hpp"

#include "io/streams/held_dipole.hpp"
#include "io/text/words.hpp"

namespace ringscan::streams {

std::vector<std::string> choose_fields(const std::string& path, const std::vector<std::string>& fields,
                                       const std::string& usual, const StreamsRequest& request) {
  if (fields.empty()) throw InputError("{}: has no field of streams, such as '{}'", path, usual);
  const std::vector<std::string>& named = request.signal;
  for (const std::string& name : named) {
    if (std::ranges::count(named, name) > 1) throw InputError("input.signal lists {} twice", shown(name));
    if (std::ranges::count(fields, name) > 0) continue;
    throw InputError("{}: has no field {} for input.signal; it has {}", path, shown(name), join(fields));
  }
  if (!named.empty()) return named;
  if (std::ranges::count(fields, usual) > 0) return {usual};
  if (fields.size() == 1) return fields;
  throw InputError("{}: has no field '{}'; set input.signal to one or more of {}", path, usual, join(fields));
}

FieldSum::FieldSum(const Hdf5Reader& file, const std::string& prefix, const std::vector<std::string>& fields,
                   const std::string& usual, const StreamsRequest& request)
    : names_(choose_fields(file.path(), fields, usual, request)) {
  for (const std::string& name : names_) parts_.emplace_back(file, prefix + name);
  if (!request.signal.empty() || fields.size() == 1) return;
  std::vector<std::string> others = fields;
  std::erase(others, usual);
  warning_ = fmt::format("only the field {} is mapped, not {}; input.signal chooses or sums fields", usual,
                         join(others));
}

void FieldSum::require_shape(std::size_t names, const SizeLimit& limit) const {
  if (shape().size() != 2 || shape()[0] != static_cast<int64_t>(names)) {
    throw InputError("{}: has shape {}, but must be (detectors, samples) for the {} detectors listed",
                     attributes().place(), hdf5::to_text(shape()), names);
  }
  for (const StoredRows& part : parts_) require_same_shape(part.object(), part.shape(), shape());
  limit.require_room_for(attributes(), shape(), shape()[0]);
}

void FieldSum::match_units(const StreamsRequest& request, std::vector<double> frequencies_ghz) {
  frequencies_ghz_ = std::move(frequencies_ghz);
  if (request.frequency_ghz > 0) std::ranges::fill(frequencies_ghz_, request.frequency_ghz);
  const bool are_known = std::ranges::all_of(frequencies_ghz_, [](double ghz) { return ghz > 0; });
  for (const StoredRows& part : parts_) {
    const Unit unit = units_.emplace_back(unit_of(part.object(), request));
    if (unit.scale == units_.front().scale || are_known) continue;
    throw InputError("{}: is in {} and names no frequency; to add it to {}, set radiometer.frequency_ghz",
                     part.object().place(), name_of(unit.scale), name_of(units_.front().scale));
  }
}

void FieldSum::describe(FileSummary& summary) const {
  summary.unit = units_.front();
  for (std::size_t k = 0; k < parts_.size(); ++k) {
    const Hdf5Object& field = parts_[k].object();
    summary.converts_fields |= units_[k].scale != summary.unit.scale;
    summary.has_orbital_dipole |= speaks_of_orbital_dipole(names_[k] + " " + field.text_or("description"));
  }
  if (!warning_.empty()) summary.warnings.push_back(warning_);
}

void FieldSum::read(int64_t row, Slab samples, std::span<double> values) {
  parts_.front().read(row, samples, values);
  for (std::size_t k = 1; k < parts_.size(); ++k) {
    addend_.resize(values.size());
    parts_[k].read(row, samples, std::span(addend_));
    const double factor =
        units_[k].kelvin / units_.front().kelvin *
        scale_factor(units_[k].scale, units_.front().scale, frequencies_ghz_[row], kMeasuredCmbKelvin);
    for (std::size_t i = 0; i < values.size(); ++i) values[i] += factor * addend_[i];
  }
}

}  // namespace ringscan::streams
