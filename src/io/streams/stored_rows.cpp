#include "io/streams/stored_rows.hpp"

#include "io/streams/summary.hpp"
#include "io/text/words.hpp"

namespace ringscan::streams {
namespace {

constexpr int64_t kFlacarrayFormat = 1;

/// Reads a shape from an attribute such as "(601,)" or "[601, 3]".
Shape written_shape(const Hdf5Object& object, const std::string& attribute) {
  Shape shape;
  for (const std::string& word : split_list(object.text(attribute), "()[], ")) {
    const double extent = parse_number(word).value_or(-1);
    if (!(extent >= 0 && extent < 1e15)) {
      throw InputError("{}: the attribute '{}' is not a shape", object.place(), attribute);
    }
    shape.push_back(static_cast<int64_t>(extent));
  }
  return shape;
}

/// Returns each row's range of bytes. TOAST's format 1 lists each row's first byte and its end, and its
/// format 2, which is flacarray's, lists starts and sizes.
std::vector<Slab> byte_ranges(const Hdf5Reader& file, const std::string& name, const Hdf5Dataset& bytes,
                              bool format_1) {
  const Hdf5Dataset table = file.dataset(name + (format_1 ? "/ranges" : "/stream_starts"));
  const std::vector<int64_t> numbers = table.read_all<int64_t>();
  const auto sizes = format_1
                         ? std::vector<int64_t>()
                         : dataset_of_shape(file, name + "/stream_bytes", table.shape()).read_all<int64_t>();
  const int64_t total = element_count(bytes.shape());
  std::vector<Slab> ranges;
  for (std::size_t row = 0; row < numbers.size() / (format_1 ? 2 : 1); ++row) {
    const int64_t begin = numbers[format_1 ? 2 * row : row];
    const auto inside = [&](int64_t byte) { return byte >= 0 && byte <= total; };
    const int64_t end = format_1                              ? numbers[2 * row + 1]
                        : inside(begin) && inside(sizes[row]) ? begin + sizes[row]
                                                              : -1;
    if (!inside(begin) || !inside(end) || end < begin) {
      throw InputError("{}: is damaged: row {} does not lie within its {} bytes", bytes.place(), row, total);
    }
    ranges.push_back({begin, end});
  }
  return ranges;
}

}  // namespace

StoredRows::StoredRows(const Hdf5Reader& file, const std::string& name)
    : dataset_(file.has(name) && !file.has_group(name) ? std::optional(file.detector_rows(name))
                                                       : std::nullopt),
      object_(file.object(name)) {
  if (dataset_) {
    shape_ = dataset_->shape();
    integers_ = dataset_->holds_integers();
  } else {
    open_compressed(file, name);
  }
}

void StoredRows::open_compressed(const Hdf5Reader& file, const std::string& name) {
  Hdf5Dataset bytes = file.dataset(name + "/compressed");
  const bool format_1 = bytes.has_attribute("comp_type");
  if (format_1) {
    object_ = file.object(name + "/compressed");
  } else if (const int64_t format = object_.integer("flacarray_format_version"); format > kFlacarrayFormat) {
    throw InputError("{}: has flacarray_format_version {}, but ringscan reads up to {}", object_.place(),
                     format, kFlacarrayFormat);
  }
  std::vector<Slab> ranges = byte_ranges(file, name, bytes, format_1);
  const int64_t count = std::ssize(ranges);
  shape_ = written_shape(object_, format_1 ? "det_shape" : "detector_shape");
  CompressedRows rows{std::move(bytes), std::move(ranges), element_count(shape_)};
  shape_.insert(shape_.begin(), count);

  const std::string type = object_.text("dtype");
  integers_ = !type.starts_with('f') && type != "d";
  const std::string method = format_1 ? object_.text("comp_type") : "flac";
  if (method != "flac" && method != "gzip" && method != "none") {
    throw InputError("{}: the compression {} is not flac, gzip or none", object_.place(), shown(method));
  }
  const auto for_each_row = [&](const std::string& what, double absent) {
    const std::string full = name + (format_1 ? "/" : "/stream_") + what;
    const bool needed = method == "flac" && !integers_;
    return needed || file.has(full) ? dataset_of_shape(file, full, {count}).read_all<double>()
                                    : std::vector(count, absent);
  };
  offsets_ = for_each_row("offsets", 0);
  gains_ = for_each_row("gains", 1);
  decoder_ = method == "flac" ? flac_decoder(std::move(rows))
                              : byte_decoder(std::move(rows), type, method == "gzip");
}

void StoredRows::read(int64_t row, Slab samples, std::span<double> values) {
  if (dataset_) return dataset_->read({row, samples.begin}, {1, samples.size()}, values);
  decoder_->read(row, samples, values);
  const double offset = offsets_[row];
  const double quantum = 1 / gains_[row];
  for (double& value : values) value = offset + quantum * value;
}

void StoredRows::read(int64_t row, Slab samples, std::span<int32_t> values) {
  if (dataset_) return dataset_->read({row, samples.begin}, {1, samples.size()}, values);
  decoded_.resize(values.size());
  read(row, samples, std::span(decoded_));
  std::ranges::transform(decoded_, values.begin(), [](double value) {
    return value < INT32_MAX ? static_cast<int32_t>(std::max<double>(value, INT32_MIN)) : INT32_MAX;
  });
}

}  // namespace ringscan::streams
