#include "io/hdf5/reader.hpp"

#include <hdf5.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cmath>
#include <cstring>
#include <optional>
#include <utility>

#include "base/array.hpp"
#include "base/error.hpp"
#include "base/log.hpp"
#include "base/units.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

using hdf5::Handle;
using hdf5::SilencedErrors;

// Bulk data is read in blocks, so anything read whole that is larger than this is a damaged header.
constexpr std::int64_t kMostReadWhole = std::int64_t{1} << 30;
constexpr std::size_t kChunkCacheSlots = 4001;
constexpr std::size_t kChunkCacheBytes = std::size_t{1} << 25;
constexpr double kMostChunkCacheBytes = 1 << 29;

/// Returns the result of an HDF5 call, or throws an `InputError` that names `place` if the call failed.
template <class Result>
Result checked(Result result, const std::string& place) {
  if (result < 0) throw InputError("{}: cannot be read: {}", place, hdf5::last_error());
  return result;
}

template <class T>
bool parse_entire(std::string_view text, T& value) {
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  return error == std::errc() && end == text.data() + text.size();
}

/// Reads `count` strings of the stored type `stored`. `read(type, buffer)` makes the HDF5 call that fetches
/// them.
template <class Read>
std::vector<std::string> read_strings(hid_t stored, std::int64_t count, const std::string& place, Read read) {
  std::vector<std::string> strings;
  if (H5Tis_variable_str(stored) > 0) {
    std::vector<char*> pointers(count, nullptr);
    read(stored, pointers.data());
    for (char* pointer : pointers) {
      strings.emplace_back(pointer != nullptr ? pointer : "");
      H5free_memory(pointer);
    }
    return strings;
  }
  const auto width = static_cast<std::int64_t>(H5Tget_size(stored));
  if (element_count({count, width}) > kMostReadWhole) throw InputError("{}: the text is too long", place);
  std::string bytes(count * width, '\0');
  read(stored, bytes.data());
  for (std::int64_t i = 0; i < count; ++i) {
    std::string& text = strings.emplace_back(&bytes[i * width], strnlen(&bytes[i * width], width));
    if (H5Tget_strpad(stored) == H5T_STR_SPACEPAD) text.erase(text.find_last_not_of(' ') + 1);
  }
  return strings;
}

Handle open_file(const std::filesystem::path& path) {
  if (access(path.c_str(), R_OK) != 0) {
    throw InputError("{}: cannot be opened: {}", path.string(), std::strerror(errno));
  }
  if (!std::filesystem::is_regular_file(path)) throw InputError("{}: is not a file", path.string());
  const SilencedErrors quiet;
  const Handle properties = hdf5::serial_access();
  // A compressed chunk that does not fit the cache is inflated again for each block read from it.
  H5Pset_cache(properties.raw(), 0, kChunkCacheSlots, kChunkCacheBytes, 1);
  Handle file(H5Fopen(path.c_str(), H5F_ACC_RDONLY, properties.raw()));
  if (!file) throw InputError("{}: is not a whole HDF5 file: {}", path.string(), hdf5::last_error());
  return file;
}

/// The compressed chunks that hold one instant of all detectors.
struct ChunksOfInstant {
  double count = 0;
  double bytes_each = 0;
};

ChunksOfInstant chunks_of_instant(hid_t dataset, const Shape& shape) {
  const Handle properties(H5Dget_create_plist(dataset));
  std::vector<hsize_t> chunk(shape.size());
  const auto axes = static_cast<int>(shape.size());
  if (axes < 2 || H5Pget_nfilters(properties.raw()) <= 0 ||
      H5Pget_chunk(properties.raw(), axes, chunk.data()) != axes)
    return {};
  ChunksOfInstant chunks{1, static_cast<double>(H5Tget_size(Handle(H5Dget_type(dataset)).raw()))};
  for (int axis = 0; axis < axes; ++axis) {
    const auto extent = static_cast<double>(chunk[axis]);
    chunks.bytes_each *= extent;
    if (axis != 1) chunks.count *= std::ceil(static_cast<double>(shape[axis]) / extent);
  }
  return chunks;
}

std::string from_root(const std::string& name) {
  return name.starts_with('/') ? name : "/" + name;
}

}  // namespace

bool Hdf5Object::has_attribute(const std::string& name) const {
  const SilencedErrors quiet;
  return checked(H5Aexists(handle_.raw(), name.c_str()), place()) > 0;
}

std::string Hdf5Object::text(const std::string& attribute) const {
  if (!has_attribute(attribute)) throw InputError("{}: the attribute '{}' is missing", place(), attribute);
  const SilencedErrors quiet;
  const std::string where = fmt::format("{}, attribute '{}'", place(), attribute);
  const Handle handle(checked(H5Aopen(handle_.raw(), attribute.c_str(), H5P_DEFAULT), where));
  const Handle space(checked(H5Aget_space(handle.raw()), where));
  const Handle type(checked(H5Aget_type(handle.raw()), where));
  if (H5Sget_simple_extent_npoints(space.raw()) != 1) throw InputError("{}: must hold one value", where);

  const auto read = [&](hid_t as, void* buffer) { checked(H5Aread(handle.raw(), as, buffer), where); };
  const H5T_class_t kind = H5Tget_class(type.raw());
  if (kind == H5T_STRING) return read_strings(type.raw(), 1, where, read).front();
  if (kind == H5T_FLOAT) {
    double value = 0;
    read(H5T_NATIVE_DOUBLE, &value);
    return fmt::format("{}", value);
  }
  if (kind != H5T_INTEGER && kind != H5T_ENUM) throw InputError("{}: must be text or a number", where);
  std::int64_t value = 0;
  read(H5T_NATIVE_INT64, &value);
  return std::to_string(value);
}

double Hdf5Object::number(const std::string& attribute) const {
  const std::string written = text(attribute);
  double value = 0;
  if (!parse_entire(trim(written), value)) {
    throw InputError("{}: the attribute '{}' must be a number, not '{:.80}'", place(), attribute, written);
  }
  return value;
}

std::int64_t Hdf5Object::integer(const std::string& attribute) const {
  std::int64_t exact = 0;
  if (parse_entire(trim(text(attribute)), exact)) return exact;
  const double value = number(attribute);
  if (value != std::floor(value) || std::abs(value) > 9e18) {
    throw InputError("{}: the attribute '{}' must be a whole number, not {}", place(), attribute, value);
  }
  return static_cast<std::int64_t>(value);
}

Hdf5Dataset::Hdf5Dataset(Handle handle, std::string path, std::string name)
    : Hdf5Object(std::move(handle), std::move(path), std::move(name)) {
  const Handle space(checked(H5Dget_space(handle_.raw()), place()));
  if (H5Sget_simple_extent_type(space.raw()) == H5S_NULL) throw InputError("{}: has no shape", place());
  std::vector<hsize_t> extents(checked(H5Sget_simple_extent_ndims(space.raw()), place()));
  H5Sget_simple_extent_dims(space.raw(), extents.data(), nullptr);
  shape_.assign(extents.begin(), extents.end());
  if (element_count(shape_) == INT64_MAX) throw InputError("{}: has an impossible shape", place());
}

bool Hdf5Dataset::holds_integers() const {
  return H5Tget_class(Handle(H5Dget_type(handle_.raw())).raw()) == H5T_INTEGER;
}

void Hdf5Dataset::read_block(const Shape& start, const Shape& count, hdf5::Id type, void* values,
                             std::int64_t size) const {
  const SilencedErrors quiet;
  const Handle block = hdf5::select_block(shape_, start, count);
  if (!block || element_count(count) != size) {
    throw InputError("{}: has shape {}, which does not give {} values as a block {} at {}", place(),
                     hdf5::to_text(shape_), size, hdf5::to_text(count), hdf5::to_text(start));
  }
  if (size == 0) return;
  // Floats are widened here, because HDF5's own conversion is not vectorised.
  if (type == H5T_NATIVE_DOUBLE && H5Tequal(Handle(H5Dget_type(handle_.raw())).raw(), H5T_NATIVE_FLOAT) > 0) {
    Array<float> narrow(size);
    read_block(start, count, H5T_NATIVE_FLOAT, narrow.data(), size);
    std::ranges::copy(narrow, static_cast<double*>(values));
    return;
  }
  const Handle memory = hdf5::make_space(count);
  if (H5Dread(handle_.raw(), type, memory.raw(), block.raw(), H5P_DEFAULT, values) < 0) {
    throw InputError("{}: cannot be read as numbers at {}: {}", place(), hdf5::to_text(start),
                     hdf5::last_error());
  }
}

std::int64_t Hdf5Dataset::whole_size(std::int64_t width) const {
  const std::int64_t size = element_count({element_count(shape_), width});
  if (size > kMostReadWhole) {
    throw InputError("{}: has shape {}; the limit is {} values", place(), hdf5::to_text(shape_),
                     kMostReadWhole);
  }
  return size;
}

std::vector<std::string> Hdf5Dataset::read_texts() const {
  const SilencedErrors quiet;
  const Handle stored(checked(H5Dget_type(handle_.raw()), place()));
  if (H5Tget_class(stored.raw()) != H5T_STRING) throw InputError("{}: must hold text", place());
  return read_strings(stored.raw(), whole_size(1), place(), [&](hid_t type, void* texts) {
    checked(H5Dread(handle_.raw(), type, H5S_ALL, H5S_ALL, H5P_DEFAULT, texts), place());
  });
}

bool Hdf5Dataset::has_column(const std::string& column) const {
  const SilencedErrors quiet;
  const Handle type(checked(H5Dget_type(handle_.raw()), place()));
  return H5Tget_class(type.raw()) == H5T_COMPOUND && H5Tget_member_index(type.raw(), column.c_str()) >= 0;
}

std::vector<std::string> Hdf5Dataset::column_names() const {
  const SilencedErrors quiet;
  const Handle type(checked(H5Dget_type(handle_.raw()), place()));
  std::vector<std::string> names;
  for (int k = 0; k < H5Tget_nmembers(type.raw()); ++k) {
    const std::unique_ptr<char, herr_t (*)(void*)> name(H5Tget_member_name(type.raw(), k), H5free_memory);
    if (name) names.emplace_back(name.get());
  }
  return names;
}

Handle Hdf5Dataset::column_type(const std::string& column) const {
  if (!has_column(column)) throw InputError("{}: the column '{}' is missing", place(), column);
  const Handle type(H5Dget_type(handle_.raw()));
  return Handle(
      checked(H5Tget_member_type(type.raw(), H5Tget_member_index(type.raw(), column.c_str())), place()));
}

void Hdf5Dataset::read_column(const std::string& column, hdf5::Id cell_type, void* cells) const {
  const std::string where = fmt::format("{}, column '{}'", place(), column);
  const Handle row(checked(H5Tcreate(H5T_COMPOUND, H5Tget_size(cell_type)), where));
  checked(H5Tinsert(row.raw(), column.c_str(), 0, cell_type), where);
  checked(H5Dread(handle_.raw(), row.raw(), H5S_ALL, H5S_ALL, H5P_DEFAULT, cells), where);
}

std::vector<double> Hdf5Dataset::number_column(const std::string& column) const {
  const SilencedErrors quiet;
  const Handle stored = column_type(column);
  std::vector<hsize_t> extents;
  if (H5Tget_class(stored.raw()) == H5T_ARRAY) {
    extents.resize(checked(H5Tget_array_ndims(stored.raw()), place()));
    H5Tget_array_dims2(stored.raw(), extents.data());
  }
  std::vector<double> values(whole_size(element_count(Shape(extents.begin(), extents.end()))));
  const Handle cell(extents.empty() ? H5Tcopy(H5T_NATIVE_DOUBLE)
                                    : H5Tarray_create2(H5T_NATIVE_DOUBLE, extents.size(), extents.data()));
  read_column(column, cell.raw(), values.data());
  return values;
}

std::vector<std::string> Hdf5Dataset::text_column(const std::string& column) const {
  const SilencedErrors quiet;
  const Handle stored = column_type(column);
  if (H5Tget_class(stored.raw()) != H5T_STRING) {
    throw InputError("{}: the column '{}' must hold text", place(), column);
  }
  return read_strings(stored.raw(), whole_size(1), place(),
                      [&](hid_t type, void* cells) { read_column(column, type, cells); });
}

Hdf5Reader::Hdf5Reader(const std::filesystem::path& path) : Hdf5Object(open_file(path), path.string(), "") {}

bool Hdf5Reader::has(const std::string& name) const {
  const SilencedErrors quiet;
  // HDF5 calls it an error to ask about a name inside a group that is missing.
  const std::string full = from_root(name) + "/";
  for (std::size_t end = full.find('/', 1); end != std::string::npos; end = full.find('/', end + 1)) {
    if (checked(H5Lexists(handle_.raw(), full.substr(0, end).c_str(), H5P_DEFAULT), path_) == 0) return false;
  }
  return true;
}

bool Hdf5Reader::has_group(const std::string& name) const {
  const SilencedErrors quiet;
  return has(name) && Handle(H5Gopen2(handle_.raw(), name.c_str(), H5P_DEFAULT));
}

std::vector<std::string> Hdf5Reader::members(const std::string& group) const {
  if (group != "/" && !has_group(group)) return {};
  const SilencedErrors quiet;
  std::vector<std::string> names;
  const auto add = [](hid_t, const char* name, const H5L_info_t*, void* list) noexcept -> herr_t {
    static_cast<std::vector<std::string>*>(list)->emplace_back(name);
    return 0;
  };
  checked(H5Literate_by_name(handle_.raw(), group.c_str(), H5_INDEX_NAME, H5_ITER_INC, nullptr, add, &names,
                             H5P_DEFAULT),
          path_);
  return names;
}

Hdf5Dataset Hdf5Reader::dataset(const std::string& name) const {
  const std::string full = from_root(name);
  if (!has(full)) throw InputError("{}: the dataset {} is missing", path_, full);
  const SilencedErrors quiet;
  const std::string where = path_ + ", " + full;
  return {Handle(checked(H5Dopen2(handle_.raw(), full.c_str(), H5P_DEFAULT), where)), path_, full};
}

Hdf5Dataset Hdf5Reader::detector_rows(const std::string& name) const {
  const SilencedErrors quiet;
  std::optional rows = dataset(name);
  const ChunksOfInstant chunks = chunks_of_instant(rows->handle_.raw(), rows->shape());
  const double bytes = chunks.count * chunks.bytes_each;
  // The cache outgrows its size to keep chunks that are partly read, but never takes one larger than itself.
  if (chunks.bytes_each <= kChunkCacheBytes) return std::move(*rows);
  const std::string where = rows->place();
  if (bytes > kMostChunkCacheBytes) {
    static bool has_warned = false;
    if (!std::exchange(has_warned, true)) {
      log_warning(fmt::format(
          "{}: its compressed chunks are too large to keep for all detectors ({:.0f} MB), so each is "
          "inflated "
          "many times. Reading is far faster with chunks of 32768 samples or fewer, which h5repack can make",
          where, bytes / kMegabyte));
    }
    return std::move(*rows);
  }
  rows.reset();  // HDF5 sizes a dataset's cache only when it is not open already.
  const Handle access(H5Pcreate(H5P_DATASET_ACCESS));
  H5Pset_chunk_cache(access.raw(), kChunkCacheSlots, static_cast<std::size_t>(bytes), 1);
  const std::string full = from_root(name);
  return {Handle(checked(H5Dopen2(handle_.raw(), full.c_str(), access.raw()), where)), path_, full};
}

Hdf5Object Hdf5Reader::object(const std::string& name) const {
  const std::string full = from_root(name);
  if (!has(full)) throw InputError("{}: {} is missing", path_, full);
  const SilencedErrors quiet;
  const std::string where = path_ + ", " + full;
  return {Handle(checked(H5Oopen(handle_.raw(), full.c_str(), H5P_DEFAULT), where)), path_, full};
}

void require_known_format(const Hdf5Reader& file) {
  if (!file.has_attribute("format_version")) return;
  if (const std::int64_t version = file.integer("format_version"); version > kFormatVersion) {
    throw InputError("{}: has format_version {}, but this ringscan reads up to {}; use a newer release",
                     file.path(), version, kFormatVersion);
  }
}

}  // namespace ringscan
