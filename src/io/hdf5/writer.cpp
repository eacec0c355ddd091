#include "io/hdf5/writer.hpp"

#include <hdf5.h>

#include <algorithm>

namespace ringscan {
namespace {

using hdf5::Handle;
using hdf5::SilencedErrors;

// These are generous bounds on the space that HDF5's own records take.
constexpr std::int64_t kFileOverhead = 16384;
constexpr std::int64_t kObjectOverhead = 4096;
constexpr std::int64_t kMostBytes = std::int64_t{1} << 56;

/// Returns the bytes of an HDF5 file with nothing in it. The writer starts from these, and not from
/// H5Fcreate, which empties the file, so that space is reserved before HDF5 opens it. HDF5 cannot close a
/// file on a full disk.
std::string empty_file_image() {
  const Handle access(H5Pcreate(H5P_FILE_ACCESS));
  H5Pset_fapl_core(access.raw(), kObjectOverhead, false);
  const Handle file(H5Fcreate("/dev/null/in-memory", H5F_ACC_TRUNC, H5P_DEFAULT, access.raw()));
  if (!file || H5Fflush(file.raw(), H5F_SCOPE_LOCAL) < 0) throw Failure("HDF5: {}", hdf5::last_error());
  std::string image(std::max<ssize_t>(H5Fget_file_image(file.raw(), nullptr, 0), 0), '\0');
  if (H5Fget_file_image(file.raw(), image.data(), image.size()) <= 0) {
    throw Failure("HDF5: {}", hdf5::last_error());
  }
  return image;
}

Handle dataset_properties() {
  Handle properties(H5Pcreate(H5P_DATASET_CREATE));
  // Without time stamps, equal results are equal files.
  H5Pset_obj_track_times(properties.raw(), false);
  return properties;
}

Handle link_with_groups() {
  Handle properties(H5Pcreate(H5P_LINK_CREATE));
  H5Pset_create_intermediate_group(properties.raw(), 1);
  return properties;
}

}  // namespace

Hdf5Writer::Hdf5Writer(const Comm& comm, const std::filesystem::path& path, std::int64_t expected_bytes)
    : comm_(comm), partial_(path), needed_bytes_(kFileOverhead) {
  const SilencedErrors quiet;
  comm_.on_root([&] { partial_.create(empty_file_image()); });
  std::string name = partial_.name();
  comm_.broadcast(name);
  comm_.together([&] {
    if (!comm_.is_root()) partial_.join(name);
    partial_.reserve(needed_bytes_ + std::clamp<std::int64_t>(expected_bytes, 0, kMostBytes));
  });
  comm_.together([&] {
    const Handle access = hdf5::serial_access();
    if (comm_.size() > 1) checked(H5Pset_fapl_mpio(access.raw(), comm_.raw(), MPI_INFO_NULL));
    file_ = Handle(checked(H5Fopen(partial_.plain_path().c_str(), H5F_ACC_RDWR, access.raw())));
  });
}

hdf5::Id Hdf5Writer::checked(hdf5::Id result) const {
  if (result < 0) partial_.fail(hdf5::last_error());
  return result;
}

void Hdf5Writer::require_closed(bool closed) const {
  if (!closed) partial_.fail("HDF5 could not close it; the disk may be full");
}

void Hdf5Writer::create_dataset(const std::string& name, const Shape& shape, hdf5::Id type) {
  const SilencedErrors quiet;
  comm_.together([&] {
    if (write_error_) std::rethrow_exception(write_error_);
    const auto element_bytes = static_cast<std::int64_t>(H5Tget_size(type));
    const std::int64_t bytes = element_count({element_count(shape), element_bytes});
    if (bytes > kMostBytes) partial_.fail(fmt::format("{} cannot have shape {}", name, hdf5::to_text(shape)));
    needed_bytes_ += bytes + kObjectOverhead;
    partial_.reserve(needed_bytes_);
  });
  comm_.together([&] {
    const Handle properties = dataset_properties();
    H5Pset_alloc_time(properties.raw(), H5D_ALLOC_TIME_EARLY);
    H5Pset_fill_time(properties.raw(), H5D_FILL_TIME_NEVER);
    const Handle space = hdf5::make_space(shape);
    const Handle link = link_with_groups();
    Handle dataset(checked(
        H5Dcreate2(file_.raw(), name.c_str(), type, space.raw(), link.raw(), properties.raw(), H5P_DEFAULT)));
    datasets_[name] = {std::move(dataset), shape};
  });
}

void Hdf5Writer::write_block(const std::string& name, const Shape& start, const Shape& count, hdf5::Id type,
                             const void* values, std::int64_t size) noexcept {
  if (write_error_ || (size == 0 && element_count(count) == 0)) return;
  const SilencedErrors quiet;
  try {
    const auto found = datasets_.find(name);
    if (found == datasets_.end()) partial_.fail(fmt::format("{} was not created", name));
    Dataset& dataset = found->second;
    const Handle block = hdf5::select_block(dataset.shape, start, count);
    if (!block || element_count(count) != size) {
      partial_.fail(fmt::format("{} has shape {}, which does not take {} values as a block {} at {}", name,
                                hdf5::to_text(dataset.shape), size, hdf5::to_text(count),
                                hdf5::to_text(start)));
    }
    if (!dataset.buffered && write_past_hdf5(dataset, start, count, type, values)) return;
    dataset.buffered = true;
    const Handle memory = hdf5::make_space(count);
    checked(H5Dwrite(dataset.handle.raw(), type, memory.raw(), block.raw(), H5P_DEFAULT, values));
  } catch (...) {
    write_error_ = std::current_exception();
  }
}

bool Hdf5Writer::write_past_hdf5(const Dataset& dataset, const Shape& start, const Shape& count,
                                 hdf5::Id type, const void* values) {
  std::int64_t first = 0, last = 0;
  for (std::size_t axis = 0; axis < start.size(); ++axis) {
    first = first * dataset.shape[axis] + start[axis];
    last = last * dataset.shape[axis] + start[axis] + count[axis] - 1;
  }
  const haddr_t address = H5Dget_offset(dataset.handle.raw());
  if (last + 1 - first != element_count(count) || address == HADDR_UNDEF ||
      H5Tequal(Handle(H5Dget_type(dataset.handle.raw())).raw(), type) <= 0)
    return false;
  const std::size_t width = H5Tget_size(type);
  return partial_.write_uncached(static_cast<std::int64_t>(address + first * width),
                                 {static_cast<const char*>(values), element_count(count) * width});
}

// One process adds these after the ranks have closed the file. Parallel HDF5 would allocate the constant
// datasets, and cannot write strings of variable length, which are the ones that h5py gives back as text.
void Hdf5Writer::add_attributes_and_constants() const {
  std::int64_t bytes = needed_bytes_ + kObjectOverhead * std::ssize(constants_);
  for (const auto& [name, value] : attributes_) {
    const auto* text = std::get_if<std::string>(&value);
    bytes += kObjectOverhead / 8 + std::ssize(name) + (text != nullptr ? 2 * std::ssize(*text) : 0);
  }
  partial_.reserve(bytes);

  const Handle access = hdf5::serial_access();
  Handle file(checked(H5Fopen(partial_.plain_path().c_str(), H5F_ACC_RDWR, access.raw())));
  const Handle scalar = hdf5::make_space({});
  const Handle text_type(H5Tcopy(H5T_C_S1));
  H5Tset_size(text_type.raw(), H5T_VARIABLE);
  H5Tset_cset(text_type.raw(), H5T_CSET_UTF8);
  const auto put = [&](const std::string& name, hid_t type, const void* value) {
    Handle attribute(
        checked(H5Acreate2(file.raw(), name.c_str(), type, scalar.raw(), H5P_DEFAULT, H5P_DEFAULT)));
    checked(H5Awrite(attribute.raw(), type, value));
    require_closed(attribute.close());
  };
  for (const auto& [name, value] : attributes_) {
    if (const auto* text = std::get_if<std::string>(&value)) {
      const char* characters = text->c_str();
      put(name, text_type.raw(), &characters);
    } else if (const auto* integer = std::get_if<std::int64_t>(&value)) {
      put(name, H5T_NATIVE_INT64, integer);
    } else {
      put(name, H5T_NATIVE_DOUBLE, &std::get<double>(value));
    }
  }
  const Handle link = link_with_groups();
  for (const auto& [name, constant] : constants_) {
    const Handle properties = dataset_properties();
    const Handle space = hdf5::make_space(constant.shape);
    checked(H5Pset_fill_value(properties.raw(), H5T_NATIVE_DOUBLE, &constant.value));
    Handle dataset(checked(H5Dcreate2(file.raw(), name.c_str(), H5T_NATIVE_DOUBLE, space.raw(), link.raw(),
                                      properties.raw(), H5P_DEFAULT)));
    require_closed(dataset.close());
  }
  require_closed(file.close());
}

void Hdf5Writer::commit(Sync sync) {
  const SilencedErrors quiet;
  const bool durable = sync == Sync::to_disk;
  comm_.together([&] {
    if (write_error_) std::rethrow_exception(write_error_);
  });
  comm_.together([&] {
    // Closing is collective, so a rank that has failed goes on to the end.
    bool closed = true;
    for (auto& [name, dataset] : datasets_) closed = dataset.handle.close() && closed;
    datasets_.clear();
    closed = file_.close() && closed;
    if (!comm_.is_root()) partial_.finish(durable);
    require_closed(closed);
  });
  comm_.on_root([&] {
    add_attributes_and_constants();
    partial_.finish(durable);
    partial_.publish(durable);
  });
}

}  // namespace ringscan
