#include <array>

#include "fuzz/scratch_hdf5.hpp"
#include "io/streams/toast_table.hpp"
#include "io/tables/toast_plane.hpp"
#include "io/text/text_file.hpp"

// A line of JSON that lists detectors, then astropy's description of a focal plane.
void ringscan::fuzz(std::string_view bytes) {
  struct Row {
    std::array<char, 8> name{'a'};
    std::array<double, 4> quat{0, 0, 0, 1};
    double gamma = 1, psd_net = 2;
  };
  ScratchHdf5 scratch;
  scratch.add_attribute("detectors", std::string(take_line(bytes)));
  constexpr std::size_t kWidth = 120;
  std::string lines;
  while (!bytes.empty()) {
    lines += take_line(bytes).substr(0, kWidth - 1);
    lines.resize((lines.size() / kWidth + 1) * kWidth);
  }
  scratch.add_dataset("focalplane.__table_column_meta__", ScratchHdf5::text_type(kWidth).raw(),
                      static_cast<int64_t>(lines.size() / kWidth), lines.data());
  {
    const hsize_t four = 4;
    const hdf5::Handle type(H5Tcreate(H5T_COMPOUND, sizeof(Row))),
        quat(H5Tarray_create2(H5T_NATIVE_DOUBLE, 1, &four));
    H5Tinsert(type.raw(), "name", offsetof(Row, name), ScratchHdf5::text_type(sizeof Row::name).raw());
    H5Tinsert(type.raw(), "quat", offsetof(Row, quat), quat.raw());
    H5Tinsert(type.raw(), "gamma", offsetof(Row, gamma), H5T_NATIVE_DOUBLE);
    H5Tinsert(type.raw(), "psd_net", offsetof(Row, psd_net), H5T_NATIVE_DOUBLE);
    const Row row;
    scratch.add_dataset("focalplane", type.raw(), 1, &row);
  }
  const Hdf5Reader file = scratch.finish();
  const std::vector detectors = streams::json_records(file, "detectors");
  const streams::ToastTable table(file, "focalplane", "name", detectors);
  promise(table.numbers("psd_net").size() == detectors.size());
  read_toast_plane(scratch.path, true);
}
