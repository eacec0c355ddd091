#include <gtest/gtest.h>
#include <hdf5.h>
#include <healpix_base.h>

#include <functional>
#include <map>
#include <numeric>

#include "io/hdf5/reader.hpp"
#include "io/hdf5/writer.hpp"
#include "io/streams/file_source.hpp"
#include "io/streams/scan_file.hpp"
#include "run/settings/options.hpp"
#include "run/settings/reader.hpp"
#include "solve/pixels/samples.hpp"
#include "support/files.hpp"

namespace ringscan {
namespace {

namespace fs = std::filesystem;
using test::world;
using Keys = std::map<std::string, std::string>;
using Numbers = std::vector<double>;

struct Read {
  Settings settings;
  StreamsSurvey survey;
  Samples samples;
  Array<double> total;

  Read(const std::vector<std::string>& files, const Keys& keys) {
    std::vector<Assignment> assignments{{"input.streams", files.front(), "the test", {}}};
    for (const auto& [key, value] : keys) assignments.push_back({key, value, "the test", {}});
    settings = resolve_settings(Command::destripe, assignments);
    settings.input.streams = files;
    const StreamsRequest request = streams_request(world(), settings, world().size());
    survey = survey_streams(world(), request);
    settings = with_survey(settings, survey);
    std::unique_ptr<FileSource> source;
    world().together([&] { source = open_streams(request, survey, {world().rank(), world().size()}); });
    samples = collect_samples(world(), *source);
    for (std::size_t k = 0; k < samples.segments.size(); ++k) {
      const auto values = std::get<SegmentValues<double>>(source->values(k)).first;
      total.insert(total.end(), values.begin(), values.end());
    }
  }

  std::vector<Segment> segments() const { return world().concatenate<Segment>(samples.segments); }

  Numbers segment_sigmas() const { return world().concatenate<double>(samples.segment_sigma); }

  /// Every rank's part of an array, in the order (detector, time).
  template <class T>
  Numbers whole(const Array<T>& array) const {
    std::vector<int> detectors;
    for (std::size_t k = 0; k < samples.segments.size(); ++k) {
      detectors.insert(detectors.end(), samples.samples_of(k).size(), samples.segments[k].detector);
    }
    detectors = world().concatenate<int>(detectors);
    const std::vector<T> all = world().concatenate<T>(array);
    Numbers sorted;
    for (int d = 0; d < std::ssize(survey.detectors); ++d) {
      for (std::size_t i = 0; i < all.size(); ++i) {
        if (detectors[i] == d) sorted.push_back(all[i]);
      }
    }
    return sorted;
  }

  Numbers baseline_lengths(int detector) const {
    Numbers lengths;
    for (const Segment& segment : samples.segments) {
      for (auto b = segment.baselines.begin; b < segment.baselines.end && segment.detector == detector; ++b) {
        lengths.push_back(samples.baseline_start[b + 1] - samples.baseline_start[b]);
      }
    }
    return world().concatenate<double>(lengths);
  }
};

void expect_near(const Numbers& found, const Numbers& expected, double tolerance) {
  ASSERT_EQ(found.size(), expected.size());
  for (std::size_t i = 0; i < found.size(); ++i) ASSERT_NEAR(found[i], expected[i], tolerance) << "at " << i;
}

void expect_refusal(const std::string& part, const std::vector<std::string>& files, const Keys& keys = {}) {
  try {
    const Read read(files, keys);
    ADD_FAILURE() << "no error with: " << part;
  } catch (const CollectiveError& error) {
    EXPECT_EQ(error.status(), ExitStatus::bad_input) << error.what();
    EXPECT_NE(std::string(error.what()).find(part), std::string::npos) << error.what();
  }
}

/// A file of two detectors and two rings, so that a third rank has none.
struct RingFile {
  Shape shape{2, 2, 3};
  Keys attributes{
      {"grid", "healpix"}, {"nside", "4"}, {"ordering", "nested"}, {"frame", "Galactic"}, {"units", "mK_RJ"}};
  std::map<std::string, Numbers> datasets{{"pixel", {0, 17, 34, 51, -7, 85, 102, 119, 136, 153, 170, 191}},
                                          {"total", {1, 2, 3, 4, NAN, 6, 7, 8, 9, 10, 11, 12}}};

  /// `f` of each sample's number in a dataset, or `flagged` for the fifth.
  Numbers map(const std::string& name, double flagged, const std::function<double(double)>& f) const {
    Numbers results = datasets.at(name);
    for (std::size_t i = 0; i < results.size(); ++i) results[i] = i == 4 ? flagged : f(results[i]);
    return results;
  }

  std::string write(const fs::path& path) const {
    world().on_root([&] {
      Hdf5Writer file(Comm(MPI_COMM_SELF), path);
      for (const auto& [name, value] : attributes) file.set_attribute(name, value);
      for (const auto& [name, values] : datasets) {
        const Shape extent = std::ssize(values) == element_count(shape) ? shape : Shape{std::ssize(values)};
        if (values.size() == 1) {
          file.create_constant(name, shape, values.front());
          continue;
        }
        name.ends_with("pixel") ? file.create<int64_t>(name, extent) : file.create<double>(name, extent);
        file.write(name, Shape(extent.size(), 0), extent, values);
      }
      file.commit(Hdf5Writer::Sync::no);
    });
    return path;
  }
};

class StreamInput : public testing::Test {
 protected:
  /// A copy of a peer's file, with the numbers of one dataset changed.
  std::string edited(const std::string& name, const char* dataset,
                     const std::function<void(Numbers&)>& change) {
    const fs::path path = scratch / name;
    world().on_root([&] {
      fs::copy_file(fixture(name), path, fs::copy_options::overwrite_existing);
      Numbers values = Hdf5Reader(path).dataset(dataset).read_all<double>();
      change(values);
      const hdf5::Handle file(H5Fopen(path.c_str(), H5F_ACC_RDWR, H5P_DEFAULT));
      const hdf5::Handle target(H5Dopen2(file.raw(), dataset, H5P_DEFAULT));
      EXPECT_GE(H5Dwrite(target.raw(), H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, values.data()), 0);
    });
    return path;
  }
  static std::string fixture(const std::string& name) {
    return RINGSCAN_SOURCE_DIR "/tests/fixtures/peers/" + name;
  }
  std::string written(const std::string& name = "a.h5") { return file.write(scratch / name); }

  test::ScratchFolder scratch{world()};
  RingFile file;
};

TEST_F(StreamInput, RingFilesBringTheirGridFrameUnitsAndNoise) {
  file.attributes.insert({{"sample_time_s", "10"}, {"detector_names", "left\nright"}});
  file.datasets["detectors/knee_hz"] = {0.1, 0.2};
  file.datasets["detectors/slope"] = {1.5, 1.7};
  const Read read({written("a.h5"), written("b.h5")}, {{"noise.slope", "2"}, {"destripe.baseline_s", "16"}});
  EXPECT_EQ(read.settings.map.grid, (Grid{GridKind::healpix, 4, Frame::galactic}));
  EXPECT_EQ(read.settings.output.units, TemperatureScale::rayleigh_jeans);
  ASSERT_EQ(read.survey.detectors.size(), 2U);
  EXPECT_EQ(read.survey.detectors[0].name, "left");
  EXPECT_EQ(read.survey.detectors[1].name, "right");
  EXPECT_FALSE(read.survey.sigma_known || read.survey.simulated);
  Numbers total = read.whole(read.total);
  for (double& value : total) value *= 1000;
  expect_near(total, {1, 2, 3, 4, 0, 6, 1, 2, 3, 4, 0, 6, 7, 8, 9, 10, 11, 12, 7, 8, 9, 10, 11, 12}, 1e-12);
  EXPECT_EQ(read.baseline_lengths(1), (Numbers{1, 2, 1, 2, 1, 2, 1, 2}));
  const std::vector<Segment> segments = read.segments();
  ASSERT_EQ(segments.size(), 8U);
  for (int k = 0; k < 8; ++k) {
    EXPECT_EQ(segments[k].index * 2 + segments[k].detector, k);
    EXPECT_EQ(segments[k].noise, (NoiseSpectrum{k % 2 == 0 ? 0.1 : 0.2, 2}));
    EXPECT_TRUE(segments[k].closed && segments[k].sample_time_s == 10);
  }
}

TEST_F(StreamInput, TheUsersKeysCoarsenAndConvertRingOrderedPixels) {
  file.shape = {4, 3};
  file.attributes["ordering"] = "RING";
  file.attributes.insert({{"frequency_ghz", "100"}, {"crossing_level", "16"}});
  const Healpix_Base stored(2, RING), fine(4, RING);
  const auto nested = [&](double pixel) { return stored.ring2nest(static_cast<int>(pixel)); };
  file.datasets["crossing_pixel"] =
      file.map("pixel", 0, [&](double p) { return fine.nest2ring(16 * nested(p) + 9); });

  const Read read({written()}, {{"map.nside", "2"}, {"output.units", "K_CMB"}});
  EXPECT_EQ(read.samples.crossing_grid.level, 16);
  EXPECT_EQ(read.whole(read.samples.pixel), file.map("pixel", -1, [&](double p) { return nested(p) / 4; }));
  EXPECT_EQ(read.whole(read.samples.crossing_pixel),
            file.map("pixel", -1, [&](double p) { return 16 * nested(p) + 9; }));
  // At 100 GHz one K_RJ is 1.287 K_CMB.
  expect_near(read.whole(read.total), file.map("total", 0, [](double t) { return 1.287e-3 * t; }), 1e-5);
  for (const int level : {4, 8}) {
    const Read other({written()}, {{"map.nside", "1"}, {"destripe.nside", std::to_string(level)}});
    EXPECT_EQ(other.whole(other.samples.crossing_pixel),
              file.map("pixel", -1, [&](double p) { return level == 4 ? nested(p) : 4 * nested(p) + 2; }));
  }
}

TEST_F(StreamInput, AnglesGivePixelsAndWeightsInAnyFrame) {
  file.datasets["theta"] = file.map("total", -1, [](double t) { return 0.25 * t; });
  file.datasets["phi"] = file.map("total", NAN, [](double t) { return 1.7 * t - 8; });
  file.datasets["psi"] = file.map("total", NAN, [](double t) { return 0.9 * t; });
  const Read with_pixels({written()}, {{"map.stokes", "IQU"}});
  expect_near(with_pixels.whole(with_pixels.samples.u),
              file.map("psi", 0, [](double psi) { return std::sin(2 * psi); }), 1e-7);

  file.datasets.erase("pixel");
  for (const Frame frame : {Frame::galactic, Frame::ecliptic}) {
    const Read read({written()}, {{"map.stokes", "IQU"},
                                  {"map.nside", "64"},
                                  {"destripe.nside", "256"},
                                  {"map.frame", std::string(name_of(frame))}});
    // The angle is measured afresh, to a point a small step along the polarisation.
    const auto turned = [&](double t, double step) {
      const double theta = 0.25 * t, phi = 1.7 * t - 8, psi = 0.9 * t;
      const Vec3 v = frame_rotation(Frame::galactic, frame)(
          unit_vector(theta + step * std::cos(psi), phi + step * std::sin(psi) / std::sin(theta)));
      return pointing(vec3(v.x, v.y, v.z));
    };
    const auto twice_psi = [&](double t) {
      const pointing here = turned(t, 0), there = turned(t, 1e-7);
      return 2 * std::atan2((there.phi - here.phi) * std::sin(here.theta), there.theta - here.theta);
    };
    const Samples& samples = read.samples;
    EXPECT_EQ(read.whole(samples.pixel),
              file.map("total", -1, [&](double t) { return Healpix_Base(6, NEST).ang2pix(turned(t, 0)); }));
    EXPECT_EQ(read.whole(samples.crossing_pixel),
              file.map("total", -1, [&](double t) { return Healpix_Base(8, NEST).ang2pix(turned(t, 0)); }));
    expect_near(read.whole(samples.q), file.map("total", 0, [&](double t) { return std::cos(twice_psi(t)); }),
                1e-5);
    expect_near(read.whole(samples.u), file.map("total", 0, [&](double t) { return std::sin(twice_psi(t)); }),
                1e-5);
  }
}

TEST_F(StreamInput, SigmaIsKeptForEachSampleOnlyWhereItVaries) {
  file.attributes["units"] = "K";
  for (const Numbers& sigma : {Numbers{3}, Numbers{1, 1, 1, 2, -5, 2, 4, 4, 4, 3, 3, 3}}) {
    file.datasets["sigma"] = sigma;
    const Read read({written()}, {});
    EXPECT_TRUE(read.survey.sigma_known && read.samples.sigma.empty());
    EXPECT_EQ(read.segment_sigmas().back(), 3);
  }
  file.datasets["sigma"].back() = 9;
  const Read read({written()}, {});
  EXPECT_EQ(read.whole(read.samples.sigma), (Numbers{1, 1, 1, 2, 2, 2, 4, 4, 4, 3, 3, 9}));
}

TEST_F(StreamInput, BrokenRingFilesAreRefusedWithThePlace) {
  const auto refused = [&](const std::string& part, const std::function<void()>& spoil,
                           const Keys& keys = {}) {
    file = RingFile();
    spoil();
    expect_refusal(part, {written()}, keys);
  };
  const auto intact = [] {};
  refused("a.h5, detector 1, ring 1, sample 2: /pixel is 192, but nside 4",
          [&] { file.datasets["pixel"][11] = 192; });
  refused("/pixel is 4294967299", [&] { file.datasets["pixel"][0] = 4294967299.0; });
  refused("detector 0, ring 1, sample 1: the value is nan", [&] { file.datasets["pixel"][4] = 0; });
  refused("detector 0, ring 0, sample 0: /sigma is 0", [&] { file.datasets["sigma"] = {0}; });
  refused("/sigma: has shape (2), where the values call for (2, 2, 3)", [&] {
    file.datasets["sigma"] = {1, 1};
  });
  refused("the attribute 'ordering' is missing", [&] { file.attributes.erase("ordering"); });
  refused("set input.unit", [&] { file.attributes["units"] = "MJy/sr"; });
  refused("set input.frame", [&] { file.attributes.erase("frame"); });
  refused("a power of two", [&] { file.attributes["nside"] = "6"; });
  refused("has format_version 2", [&] { file.attributes["format_version"] = "2"; });
  refused("in radians is at most pi", [&] {
    file.datasets = {{"theta", {90}}, {"phi", {0}}, {"total", {1}}};
  });
  refused("the pointing is no direction", [&] {
    file.datasets = {{"theta", {1}}, {"phi", {NAN}}, {"total", {1}}};
  });
  refused("for its samples alone", [&] {
    file.shape = {1000000, 1000000};
    file.datasets = {{"theta", {1}}, {"phi", {0}}, {"total", {1}}};
  });
  refused("run.memory_limit_mb is", intact, {{"run.memory_limit_mb", "0.0001"}});
  refused("set map.nside to 4 or less", intact, {{"map.nside", "8"}});
  refused("map.grid is cube", intact, {{"map.grid", "cube"}});
  refused("map.frame = ecliptic", intact, {{"map.frame", "ecliptic"}});
  refused("destripe.nside cannot be 8", intact, {{"destripe.nside", "8"}});
  refused("set radiometer.frequency_ghz", intact, {{"output.units", "K_CMB"}});
  refused("IQU needs /psi", intact, {{"map.stokes", "IQU"}});
  refused("a ring has 3 samples", intact, {{"destripe.baselines_per_ring", "4"}});
  expect_refusal("one holds rings", {written(), fixture("toast_plain_0.h5")});
  file.shape = {2, 3, 2};
  expect_refusal("their rings have 3 and 2 samples", {scratch / "a.h5", written("b.h5")});
}

TEST_F(StreamInput, PixelsWeightsAndFlagsAreThoseOfThePeersOwnPointing) {
  for (const std::string name :
       {"toast_plate", "toast_plain", "litebird_plate", "litebird_plain", "litebird_angles"}) {
    SCOPED_TRACE(name);
    std::vector files{fixture(name + "_0.h5")};
    if (name.ends_with("plate")) files.insert(files.begin(), fixture(name + "_1.h5"));
    Keys keys{{"map.stokes", "IQU"}, {"destripe.baseline_s", "5"}};
    if (!name.ends_with("plain")) keys["map.frame"] = "galactic";
    const Read read(files, keys);

    const Hdf5Reader reference(fixture(name + "_reference.h5"));
    const Numbers pixels = reference.dataset("pixel").read_all<double>();
    const Numbers weights = reference.dataset("weights").read_all<double>();
    Numbers q, u;
    for (std::size_t i = 0; i < pixels.size(); ++i) {
      q.push_back(pixels[i] < 0 ? 0 : weights[2 * i]);
      u.push_back(pixels[i] < 0 ? 0 : weights[2 * i + 1]);
    }
    expect_near(read.whole(read.samples.pixel), pixels, 0);
    expect_near(read.whole(read.samples.q), q, 1e-5);
    expect_near(read.whole(read.samples.u), u, 1e-5);
    expect_near(read.whole(read.total), Numbers(pixels.size(), 0), 1e-2);  // No flagged spike.
    const std::vector<Segment> segments = read.segments();
    const Numbers sigmas = read.segment_sigmas();
    for (std::size_t k = 0; k < segments.size(); ++k) {
      const Segment& segment = segments[k];
      EXPECT_NEAR(sigmas.at(k), (50e-6 + 10e-6 * segment.detector) * std::sqrt(5), 1e-10);
      EXPECT_NEAR(segment.sample_time_s, 0.2, 1e-7);
      EXPECT_EQ(segment.noise, (NoiseSpectrum{0.05, 1, 1e-5}));
    }
  }
}

TEST_F(StreamInput, BaselinesEndAtGapsAndAtFiles) {
  const std::string gapped = edited("toast_plate_1.h5", "shared/times", [](Numbers& times) {
    for (std::size_t i = 30; i < times.size(); ++i) times[i] += 0.2;
  });
  const std::vector files{fixture("toast_plate_0.h5"), gapped};
  EXPECT_EQ(Read(files, {{"destripe.baseline_s", "5"}}).baseline_lengths(2),
            (Numbers{25, 25, 11, 25, 5, 25, 6}));
  EXPECT_EQ(Read(files, {{"destripe.method", "optimal"}}).baseline_lengths(2), (Numbers{61, 30, 31}));
  expect_refusal("set destripe.baseline_s", files);
}

TEST_F(StreamInput, ALongScanIsSharedEvenlyInWholeBaselines) {
  constexpr int64_t kSamples = 400003;
  const fs::path path = scratch / "long.h5";
  world().on_root([&] {
    // The fixture's description, on a longer stream.
    fs::copy_file(fixture("litebird_angles_0.h5"), path);
    const hdf5::Handle copy(H5Fopen(path.c_str(), H5F_ACC_RDWR, H5P_DEFAULT));
    for (const char* name : {"tod", "pointings", "hwp_angle", "global_flags", "flags_0000"}) {
      H5Ldelete(copy.raw(), name, H5P_DEFAULT);
    }
    const auto create = [&](const char* name, const Shape& shape) {
      return hdf5::Handle(H5Dcreate2(copy.raw(), name, H5T_NATIVE_DOUBLE, hdf5::make_space(shape).raw(),
                                     H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT));
    };
    create("pointings", {1, kSamples, 3});
    const hdf5::Handle tod = create("tod", {1, kSamples});
    Numbers values(kSamples);
    std::iota(values.begin(), values.end(), 0);
    H5Dwrite(tod.raw(), H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, values.data());
    for (const auto& [name, text] :
         Keys{{"detectors", "[{}]"}, {"sampling_rate_hz", "10"}, {"start_time", "0"}, {"units", "K"}}) {
      const hdf5::Handle type(H5Tcopy(H5T_C_S1));
      H5Tset_size(type.raw(), text.size() + 1);
      const hdf5::Handle attribute(H5Acreate2(tod.raw(), name.c_str(), type.raw(), hdf5::make_space({}).raw(),
                                              H5P_DEFAULT, H5P_DEFAULT));
      H5Awrite(attribute.raw(), type.raw(), text.c_str());
    }
  });
  const Read read({path}, {{"destripe.baseline_s", "10"}});
  EXPECT_NEAR(read.total.size() * world().size(), kSamples, 0.2 * kSamples);
  Numbers lengths(kSamples / 100, 100), values(kSamples);
  lengths.push_back(3);
  std::iota(values.begin(), values.end(), 0);
  expect_near(read.baseline_lengths(0), lengths, 0);
  expect_near(read.whole(read.total), values, 0);
}

TEST_F(StreamInput, TheOrbitalVelocityIsStoredOrFollowsFromDates) {
  const StreamsRequest request = streams_request(world(), Settings(), 1);
  const auto velocity = [&](streams::Layout layout, const std::string& path) {
    return streams::open_scan_file(layout, path, request)->orbital_velocity_km_s(7);
  };
  const Vec3 new_year_2030{-30.1237, -5.4193, -0.0005};
  EXPECT_LT(norm(velocity(streams::Layout::litebird, fixture("litebird_plate_0.h5")).value() - new_year_2030),
            0.009);
  EXPECT_FALSE(velocity(streams::Layout::litebird, fixture("litebird_plain_0.h5")));
  EXPECT_FALSE(velocity(streams::Layout::toast, fixture("toast_plain_0.h5")));

  const fs::path path = scratch / "moving.h5";
  world().on_root([&] {
    fs::copy_file(fixture("toast_plain_0.h5"), path);
    const hdf5::Handle copy(H5Fopen(path.c_str(), H5F_ACC_RDWR, H5P_DEFAULT));
    const hdf5::Handle stored(H5Dcreate2(copy.raw(), "shared/velocity", H5T_NATIVE_DOUBLE,
                                         hdf5::make_space({61, 3}).raw(), H5P_DEFAULT, H5P_DEFAULT,
                                         H5P_DEFAULT));
    Numbers values(61 * 3);
    std::iota(values.begin(), values.end(), 0);
    H5Dwrite(stored.raw(), H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, values.data());
  });
  EXPECT_EQ(norm(velocity(streams::Layout::toast, path).value() - Vec3{21, 22, 23}), 0);
}

TEST_F(StreamInput, BrokenScansAreRefusedWithThePlace) {
  const auto refused = [&](const std::string& part, const std::string& name, const char* dataset, Slab range,
                           double value) {
    const auto spoil = [&](Numbers& values) { std::fill_n(&values[range.begin], range.size(), value); };
    expect_refusal(part, {edited(name, dataset, spoil)}, {{"destripe.baseline_s", "5"}});
  };
  refused("detector d1, sample 40: the value is inf", "toast_plain_0.h5", "detdata/signal", {101, 102},
          INFINITY);
  // Samples 3 to 8 are flagged, so their pointing may be anything.
  refused("detector d0, sample 9: the pointing is no direction", "toast_plain_0.h5", "shared/boresight_radec",
          {12, 40}, 0);
  refused("/shared/times, sample 7: the time 0 does not follow", "toast_plain_0.h5", "shared/times", {7, 8},
          0);
  refused("/flags_0001: its runs do not add up", "litebird_plain_0.h5", "flags_0001", {0, 1}, 1);
}

}  // namespace
}  // namespace ringscan
