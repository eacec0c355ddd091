#pragma once

#include <hdf5.h>
#include <unistd.h>

#include "fuzz/harness.hpp"
#include "io/hdf5/reader.hpp"

namespace ringscan {

/// A sound HDF5 file around what is fuzzed, so that findings are ours and not HDF5's.
class ScratchHdf5 {
 public:
  const std::string path = std::filesystem::temp_directory_path() / fmt::format("fuzz-{}.h5", getpid());

  static hdf5::Handle text_type(std::size_t width) {
    hdf5::Handle type(H5Tcopy(H5T_C_S1));
    H5Tset_size(type.raw(), width);
    return type;
  }

  void add_dataset(const char* name, hid_t type, std::int64_t count, const void* values) const {
    const hdf5::Handle space = hdf5::make_space({count});
    const hdf5::Handle dataset(
        H5Dcreate2(file_.raw(), name, type, space.raw(), H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT));
    promise(count == 0 || H5Dwrite(dataset.raw(), type, H5S_ALL, H5S_ALL, H5P_DEFAULT, values) >= 0);
  }

  void add_attribute(const char* name, const std::string& text) const {
    const hdf5::Handle space = hdf5::make_space({}), type = text_type(text.size() + 1);
    const hdf5::Handle attribute(
        H5Acreate2(file_.raw(), name, type.raw(), space.raw(), H5P_DEFAULT, H5P_DEFAULT));
    promise(H5Awrite(attribute.raw(), type.raw(), text.c_str()) >= 0);
  }

  Hdf5Reader finish() {
    promise(file_.close());
    return Hdf5Reader(path);
  }

 private:
  hdf5::Handle file_{H5Fcreate(path.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT)};
};

}  // namespace ringscan
