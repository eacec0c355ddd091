#include "solve/pixels/samples.hpp"

#include "base/log.hpp"

namespace ringscan {

Samples collect_samples(const Comm& comm, SampleSource& source) {
  Samples samples{source.timeline()};
  const int64_t count = samples.sample_count();
  // This gives each sample of the segments before `end` the white noise of its segment.
  const auto spread_sigma = [&](std::size_t end) {
    samples.sigma.reserve(count);
    for (std::size_t k = 0; k < end; ++k)
      samples.sigma.resize(samples.samples_of(k).end, samples.segment_sigma[k]);
  };
  comm.together([&] {
    if (count > INT32_MAX) throw InputError("a rank would hold 2^31 samples or more; use more ranks");
    Progress progress("placing the samples", std::ssize(samples.segments));
    Placement placed;
    for (std::size_t k = 0; k < samples.segments.size(); ++k, progress.advance()) {
      source.place(k, placed);
      const auto append = [&]<class T>(Array<T>& all, const Array<T>& part) {
        if (part.empty()) return;
        all.resize(count);
        std::ranges::copy(part, &all[samples.samples_of(k).begin]);
      };
      append(samples.pixel, placed.pixel);
      append(samples.crossing_pixel, placed.crossing_pixel);
      append(samples.q, placed.q);
      append(samples.u, placed.u);
      samples.segment_sigma.push_back(placed.white.sigma);
      const Array<double>& own = placed.white.of_sample;
      if (!own.empty() && samples.sigma.empty()) spread_sigma(k);
      samples.sigma.insert(samples.sigma.end(), own.begin(), own.end());
      if (!samples.sigma.empty()) samples.sigma.resize(samples.samples_of(k).end, placed.white.sigma);
    }
  });
  const bool varies = comm.any(!samples.sigma.empty());
  comm.together([&] {
    if (varies && samples.sigma.empty()) spread_sigma(samples.segments.size());
  });
  return samples;
}

}  // namespace ringscan
