#include "solve/normal/sample_matrix.hpp"

#include <gtest/gtest.h>
#include <deque>

#include "solve/templates/template_stack.hpp"
#include "solve/toy_scan.hpp"

namespace ringscan::test {
namespace {

constexpr double kPrecision = 0.7;

double power_at(int power, int64_t sample) {
  return std::pow(static_cast<double>(sample) / 10 - 1, power);
}

// One amplitude for each segment, of a power of the time.
class PowerOfTime final : public Template {
 public:
  PowerOfTime(const ToyScan::Source& source, int power) : power_(power) {
    for (std::size_t k = 0; k < source.timeline().segments.size(); ++k) {
      double sum = 0;
      int64_t i = 0;
      for (const ToyScan::Sample& sample : source.samples(k))
        sum += std::pow(power_at(power, i++) / sample.sigma, 2) * (sample.pixel >= 0 ? 1 : 0);
      weights_.push_back(sum);
      precisions_.push_back(kPrecision);
    }
  }

  const Array<double>& weights() const override { return weights_; }
  CoupledDiagonal prior() const override { return {precisions_}; }
  bool is_orthogonal() const override { return true; }
  void add(std::size_t segment, std::span<const double> amplitudes, Series series) override {
    std::visit(
        [&](auto values) {
          for (int64_t i = 0; i < std::ssize(values); ++i)
            values[i] += amplitudes[segment] * power_at(power_, i);
        },
        series);
  }
  void project(std::size_t segment, Series series, std::span<double> amplitudes) override {
    std::visit(
        [&](auto values) {
          for (int64_t i = 0; i < std::ssize(values); ++i)
            amplitudes[segment] += values[i] * power_at(power_, i);
        },
        series);
  }

 private:
  int power_;
  Array<double> weights_, precisions_;
};

// The amplitudes of each power in turn, then the pixels.
std::vector<double> dense_template_fit(const ToyScan& scan, const std::vector<int>& powers) {
  const int stokes = scan.polarised ? 3 : 1;
  const int amplitudes = static_cast<int>(powers.size()) * scan.segments, size = amplitudes + 12 * stokes;
  Matrix normal(size, std::vector<double>(size, 0));
  std::vector<double> rhs(size, 0);
  for (int i = 0; i < amplitudes; ++i) normal[i][i] = kPrecision;
  for (int s = 0; s < std::ssize(scan.samples); ++s) {
    const ToyScan::Sample& sample = scan.samples[s];
    if (sample.pixel < 0) continue;
    std::vector<double> row(size, 0);
    for (int t = 0; t < std::ssize(powers); ++t)
      row[t * scan.segments + s / scan.length] = power_at(powers[t], s % scan.length);
    const std::array<double, 3> response{1, sample.q, sample.u};
    std::copy_n(response.begin(), stokes, &row[amplitudes + stokes * sample.pixel]);
    for (int i = 0; i < size; ++i) {
      rhs[i] += row[i] * sample.value / (sample.sigma * sample.sigma);
      for (int j = 0; j < size; ++j) normal[i][j] += row[i] * row[j] / (sample.sigma * sample.sigma);
    }
  }
  return eliminate(normal, rhs);
}

Destriping fit_powers(const ToyScan& scan, const std::vector<int>& powers, CrossingLayout layout) {
  ToyScan::Source source(scan);
  MapMaker map_maker(world(), source, {.solver = {.layout = layout}});
  std::deque<PowerOfTime> owned;
  std::vector<Template*> templates;
  templates.reserve(powers.size());
  for (const int power : powers) templates.push_back(&owned.emplace_back(source, power));
  TemplateStack stack(templates);
  const TemplateEquations equations =
      make_template_equations(map_maker.tables(), powers.size() > 1 ? stack : *templates.front(), {});
  // The map-maker's sums in the pixels serve any template.
  Destriping work;
  map_maker.bin(source, 1, work);
  equations.data->start_pass(work, true);
  for (std::size_t k = 0; k < source.timeline().segments.size(); ++k)
    equations.data->observe(k, source.values(k), work);
  equations.data->start_rhs(work);
  map_maker.tables().normalise(work.total);
  work.equations.scale = 1;
  make_matrix_free_solver(equations.system, {.tolerance = 1e-12})->solve(std::array{&work.equations});
  equations.data->subtract({&work, 1});
  return work;
}

TEST(SampleMatrix, OtherTemplatesEqualADenseJointFit) {
  using enum ToyScan::Sigmas;
  for (const ToyScan& scan : {ToyScan{.sigmas = by_segment}.draw(), ToyScan{.flagged = 0.1}.draw(),
                              ToyScan{.polarised = true, .sigmas = by_sample, .flagged = 0.1}.draw()}) {
    for (const std::vector<int>& powers : {std::vector{1}, std::vector{0, 2}}) {
      const std::vector<double> dense = dense_template_fit(scan, powers);
      const std::span expected(dense);
      const Destriping work =
          fit_powers(scan, powers, scan.polarised ? CrossingLayout::pixels : CrossingLayout::streamed);
      const std::size_t mine = work.equations.solution.size() / powers.size();
      std::vector<double> means(scan.baselines(), 0), counts = means;
      for (std::size_t t = 0; t < powers.size(); ++t) {
        const auto amplitudes = expected.subspan(t * scan.segments, scan.segments);
        expect_near(world().concatenate<double>(std::span(work.equations.solution).subspan(t * mine, mine)),
                    amplitudes);
        for (int s = 0; s < std::ssize(scan.samples); ++s) {
          means[scan.samples[s].baseline] +=
              amplitudes[s / scan.length] * power_at(powers[t], s % scan.length);
        }
      }
      for (const ToyScan::Sample& sample : scan.samples) ++counts[sample.baseline];
      std::ranges::transform(means, counts, means.begin(), std::divides());
      expect_near(world().concatenate<double>(work.baselines), means);
      expect_near(world().concatenate<double>(work.destriped.values),
                  expected.subspan(powers.size() * scan.segments));
    }
  }
}

}  // namespace
}  // namespace ringscan::test
