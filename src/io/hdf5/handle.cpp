#include "io/hdf5/handle.hpp"

#include <fmt/ranges.h>
#include <hdf5.h>

#include <algorithm>
#include <type_traits>

// No public call of HDF5 drops an identifier without freeing its object. This one is internal, so the symbol
// is weak.
extern "C" [[gnu::weak]] void* H5I_remove(hid_t id);

namespace ringscan {

std::int64_t element_count(const Shape& shape) {
  if (std::ranges::count(shape, 0) > 0) return 0;
  std::int64_t count = 1;
  for (const std::int64_t extent : shape) {
    if (extent < 0 || __builtin_mul_overflow(count, extent, &count)) return INT64_MAX;
  }
  return count;
}

namespace hdf5 {
namespace {

// After a close has failed, HDF5 would bury our message under a list of its leaks as it shuts down.
bool stay_quiet = false;

}  // namespace

static_assert(std::is_same_v<Id, hid_t>, "ringscan needs HDF5 1.10 or later");

template <class T>
Id native_type() {
  if constexpr (std::is_same_v<T, std::uint8_t>) return H5T_NATIVE_UINT8;
  if constexpr (std::is_same_v<T, std::int32_t>) return H5T_NATIVE_INT32;
  if constexpr (std::is_same_v<T, std::int64_t>) return H5T_NATIVE_INT64;
  return std::is_same_v<T, float> ? H5T_NATIVE_FLOAT : H5T_NATIVE_DOUBLE;
}

template Id native_type<std::uint8_t>();
template Id native_type<std::int32_t>();
template Id native_type<std::int64_t>();
template Id native_type<float>();
template Id native_type<double>();

bool Handle::close() noexcept {
  if (id_ < 0) return true;
  const Id id = std::exchange(id_, -1);
  if (const SilencedErrors quiet; H5Idec_ref(id) >= 0) return true;
  stay_quiet = true;
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  // HDF5 1.10 keeps the identifier of a file that it has freed, and would crash on it in MPI_Finalize.
  if (H5_VERS_MINOR == 10 && H5I_remove != nullptr && H5Iget_type(id) == H5I_FILE) H5I_remove(id);
  return false;
}

SilencedErrors::SilencedErrors() {
  H5Eget_auto2(H5E_DEFAULT, &printer_, &printer_data_);
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
}

SilencedErrors::~SilencedErrors() {
  if (!stay_quiet) H5Eset_auto2(H5E_DEFAULT, printer_, printer_data_);
}

std::string last_error() {
  std::string cause;
  const auto keep_first = [](unsigned depth, const H5E_error2_t* error, void* text) -> herr_t {
    if (depth == 0 && error->desc != nullptr) *static_cast<std::string*>(text) = error->desc;
    return 0;
  };
  H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, keep_first, &cause);
  // A failed system call is described with its descriptors and addresses; the system's own words are enough.
  const std::string_view marker = "error message = '";
  if (const std::size_t at = cause.find(marker); at != std::string::npos) {
    const std::size_t begin = at + marker.size();
    return cause.substr(begin, cause.find('\'', begin) - begin);
  }
  return cause.empty() ? "HDF5 gave no cause" : cause;
}

Handle serial_access() {
  Handle access(H5Pcreate(H5P_FILE_ACCESS));
#if H5_VERSION_GE(1, 12, 1) || (H5_VERSION_GE(1, 10, 7) && H5_VERS_MINOR == 10)
  H5Pset_file_locking(access.raw(), false, true);
#endif
  // Our reads and writes are long. Without HDF5's buffer they are not copied, and a failed write shows in the
  // call that made it.
  H5Pset_sieve_buf_size(access.raw(), 0);
  return access;
}

bool needs_other_files(const std::string& path) {
  const SilencedErrors quiet;
  const Handle file(H5Fopen(path.c_str(), H5F_ACC_RDONLY, serial_access().raw()));
  const auto leads_out = [](hid_t group, const char* name, const H5L_info_t* link,
                            void* /*unused*/) -> herr_t {
    if (link->type != H5L_TYPE_HARD) return link->type == H5L_TYPE_SOFT ? 0 : 1;
    const Handle dataset(H5Dopen2(group, name, H5P_DEFAULT));
    if (!dataset) return 0;
    const Handle properties(H5Dget_create_plist(dataset.raw()));
    return H5Pget_layout(properties.raw()) == H5D_VIRTUAL || H5Pget_external_count(properties.raw()) > 0 ? 1
                                                                                                         : 0;
  };
  return file && H5Lvisit(file.raw(), H5_INDEX_NAME, H5_ITER_NATIVE, leads_out, nullptr) > 0;
}

Handle make_space(const Shape& shape) {
  if (shape.empty()) return Handle(H5Screate(H5S_SCALAR));
  const std::vector<hsize_t> extents(shape.begin(), shape.end());
  return Handle(H5Screate_simple(static_cast<int>(extents.size()), extents.data(), nullptr));
}

Handle select_block(const Shape& shape, const Shape& start, const Shape& count) {
  if (start.size() != shape.size() || count.size() != shape.size()) return Handle();
  for (std::size_t axis = 0; axis < shape.size(); ++axis) {
    if (start[axis] < 0 || count[axis] < 0 || count[axis] > shape[axis] - start[axis]) return Handle();
  }
  Handle space = make_space(shape);
  if (shape.empty()) return space;
  const std::vector<hsize_t> first(start.begin(), start.end());
  const std::vector<hsize_t> extents(count.begin(), count.end());
  if (H5Sselect_hyperslab(space.raw(), H5S_SELECT_SET, first.data(), nullptr, extents.data(), nullptr) < 0) {
    return Handle();
  }
  return space;
}

std::string to_text(const Shape& shape) {
  return fmt::format("({})", fmt::join(shape, ", "));
}

}  // namespace hdf5
}  // namespace ringscan
