#include "sphere/harmonics/torus_series.hpp"

#include <algorithm>
#include <map>

#include "base/units.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sphere/harmonics/torus_series.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr std::size_t kTorusBlock = TorusSeries::kBlock;

// Writes `count` multipoles of a block to `values`, and returns whether any of them matters. A lifted value
// must not grow by more than 2^400 in that many.
bool recur(const double* steps_of_k, const double* steps_of_m, int count, TorusSeries::Recurrence& state,
           float* HWY_RESTRICT values) {
  const hn::CappedTag<double, 8> tag;
  const hn::Rebind<float, decltype(tag)> narrow;
  constexpr std::size_t kTile = 4;
  const std::size_t lanes = hn::Lanes(tag);
  // Adding and subtracting this rounds what is below 2^-35 to zero, so that no float is denormal.
  const auto rounder = hn::Set(tag, 0x1.8p18);
  auto largest = hn::Zero(tag);
  for (std::size_t k = 0; k < kTorusBlock; k += kTile * lanes) {
    hn::Vec<decltype(tag)> previous[kTile], current[kTile];
    for (std::size_t v = 0; v < kTile; ++v) {
      previous[v] = hn::Load(tag, &state.previous[k + v * lanes]);
      current[v] = hn::Load(tag, &state.current[k + v * lanes]);
    }
    for (int l = 0; l < count; ++l) {
      const auto of_m = hn::Set(tag, steps_of_m[l]);
      for (std::size_t v = 0; v < kTile; ++v) {
        const std::size_t at = l * kTorusBlock + k + v * lanes;
        hn::Store(hn::DemoteTo(narrow, hn::Sub(hn::Add(current[v], rounder), rounder)), narrow, values + at);
        const auto next =
            hn::NegMulSub(hn::Mul(of_m, hn::Load(tag, steps_of_k + at)), current[v], previous[v]);
        previous[v] = current[v];
        current[v] = next;
      }
    }
    for (std::size_t v = 0; v < kTile; ++v) {
      const auto size = hn::Max(hn::Abs(previous[v]), hn::Abs(current[v]));
      const auto lifts = hn::Load(tag, &state.lifts[k + v * lanes]);
      const auto falls = hn::And(hn::Gt(lifts, hn::Zero(tag)), hn::Gt(size, hn::Set(tag, 0x1p-450)));
      const auto factor = hn::IfThenElse(falls, hn::Set(tag, 0x1p-500), hn::Set(tag, 1));
      hn::Store(hn::Mul(factor, previous[v]), tag, &state.previous[k + v * lanes]);
      hn::Store(hn::Mul(factor, current[v]), tag, &state.current[k + v * lanes]);
      hn::Store(hn::Sub(lifts, hn::IfThenElseZero(falls, hn::Set(tag, 1))), tag, &state.lifts[k + v * lanes]);
      largest = hn::Max(largest, size);
    }
  }
  return !hn::AllFalse(tag, hn::Gt(largest, hn::Set(tag, 0x1p-35)));
}

template <std::size_t Sums>
HWY_INLINE void add_products_of(const float* of_m, const float* of_spin, const float* weights, int64_t stride,
                                int count, float* HWY_RESTRICT sums) {
  const hn::CappedTag<float, 16> tag;
  constexpr std::size_t kTile = HWY_MAX_BYTES >= 64 ? 4 : 2;
  const std::size_t lanes = hn::Lanes(tag);
  for (std::size_t k = 0; k < kTorusBlock; k += kTile * lanes) {
    hn::Vec<decltype(tag)> tile[Sums][kTile];
    for (auto& row : tile) {
      for (auto& sum : row) sum = hn::Zero(tag);
    }
    for (int l = 0; l < count; ++l) {
      for (std::size_t v = 0; v < kTile; ++v) {
        const std::size_t at = l * kTorusBlock + k + v * lanes;
        const auto product = hn::Mul(hn::Load(tag, of_m + at), hn::Load(tag, of_spin + at));
        for (std::size_t s = 0; s < Sums; ++s)
          tile[s][v] = hn::MulAdd(product, hn::Set(tag, weights[s * stride + l]), tile[s][v]);
      }
    }
    for (std::size_t s = 0; s < Sums; ++s) {
      for (std::size_t v = 0; v < kTile; ++v) {
        float* sum = sums + s * kTorusBlock + k + v * lanes;
        hn::Store(hn::Add(hn::Load(tag, sum), tile[s][v]), tag, sum);
      }
    }
  }
}

// Adds `count` multipoles to the two sums of each field. The weights of one sum lie `stride` after another's.
void add_products(int fields, const float* of_m, const float* of_spin, const float* weights, int64_t stride,
                  int count, float* sums) {
  fields == 1 ? add_products_of<2>(of_m, of_spin, weights, stride, count, sums)
              : add_products_of<4>(of_m, of_spin, weights, stride, count, sums);
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
#include "base/dispatch.hpp"

namespace ringscan {

HWY_EXPORT(recur);
HWY_EXPORT(add_products);

namespace {

constexpr int kBlock = TorusSeries::kBlock;
constexpr int kMultipolesTogether = 32;
using Chunk = std::array<float, std::size_t{kMultipolesTogether} * kBlock>;

// Takes the norms of a block from the multipole l - 1 to l + 1, and sets its steps at l.
RINGSCAN_DISPATCHED void step_norms(int first_k, double l, const double* before, const double* norms,
                                    double* __restrict after, double* __restrict steps) {
  const double growth = std::sqrt((l + 1) / std::max(l, 1.0)),
               slope = std::sqrt((2 * l + 1) / std::max(l, 1.0));
  const int begun = std::min(kBlock, static_cast<int>(l) + 1 - first_k);
  for (int i = 0; i < begun; ++i) {
    const double k = first_k + i, scale = 1 / std::sqrt((l + 1) * (l + 1) - k * k);
    after[i] = k == l ? 1 : growth * scale * std::sqrt(l * l - k * k) * before[i];
    steps[i] = slope * k * scale * norms[i] / after[i];
  }
  std::fill(after + begun, after + kBlock, 1);
  std::fill(steps + begun, steps + kBlock, 0);
}

// Adds the a_lm times conj(w) to the first two rows of `weights`, and times w to the other two.
RINGSCAN_DISPATCHED void add_windowed(const float* sky, const float* real, const float* imaginary,
                                      int64_t count, float* __restrict first, float* __restrict second,
                                      float* __restrict third, float* __restrict fourth) {
  for (int64_t l = 0; l < count; ++l) {
    const float a = sky[2 * l], b = sky[2 * l + 1];
    first[l] += real[l] * a + imaginary[l] * b;
    second[l] += real[l] * b - imaginary[l] * a;
    third[l] += real[l] * a - imaginary[l] * b;
    fourth[l] += real[l] * b + imaginary[l] * a;
  }
}

// Sets `out` to `factor` times the first complex sum, plus `sign` (-1)^k times the second.
RINGSCAN_DISPATCHED void join_sums(const float* sums, float sign, std::complex<float> factor,
                                   float* __restrict out) {
  for (int k = 0; k < kBlock; ++k) {
    const float own = sign * static_cast<float>(1 - 2 * (k & 1));
    const float real = sums[k] + own * sums[2 * kBlock + k];
    const float imaginary = sums[kBlock + k] + own * sums[3 * kBlock + k];
    out[2 * k] = factor.real() * real - factor.imag() * imaginary;
    out[2 * k + 1] = factor.real() * imaginary + factor.imag() * real;
  }
}

}  // namespace

TorusSeries::TorusSeries(const Harmonics& sky, std::span<const SpinTerm> terms, int lmax)
    : sky_(sky), lmax_(lmax), sums_(terms.size() * 4 * kBlock) {
  for (int n = 0; n <= 2 * lmax; ++n) half_log2_factorials_.push_back(std::lgamma(n + 1.0) / std::log(4.0));
  tabulate_steps();
  std::map<int, std::size_t> tables;
  for (const SpinTerm& given : terms) {
    const auto [table, is_new] = tables.try_emplace(given.spin, tables.size());
    if (is_new) tabulate_spin(given.spin);
    Term& term = terms_.emplace_back(Term{given.spin, given.fields(), {}, table->second});
    fields_ += term.fields;
    for (int c = 0; c < sky.components; ++c) {
      for (int l = 0; l <= lmax && !given.windows[c].empty(); ++l) {
        const std::complex window = std::sqrt((2 * l + 1) / (4 * kPi)) * given.windows[c][l];
        term.windows[c][0].push_back(static_cast<float>(window.real()));
        term.windows[c][1].push_back(term.fields == 1 ? 0 : static_cast<float>(window.imag()));
      }
    }
  }
}

// Each block has a row for each multipole from its first order to lmax + 1.
int64_t TorusSeries::place(int first_k, int l) const {
  const int64_t blocks = first_k / kBlock;
  return kBlock * (blocks * (lmax_ + 2) - kBlock * blocks * (blocks - 1) / 2 + l - first_k);
}

void TorusSeries::tabulate_steps() {
  const auto end = static_cast<int>(stride());
  steps_.resize(place(end, end));
  norms_.resize(steps_.size());
  for (int first_k = 0; first_k <= lmax_; first_k += kBlock) {
    std::fill_n(&norms_[place(first_k, first_k)], kBlock, 1);
    for (int l = first_k; l <= lmax_; ++l) {
      const int64_t at = place(first_k, l);
      step_norms(first_k, l, &norms_[l == first_k ? at : at - kBlock], &norms_[at], &norms_[at + kBlock],
                 &steps_[at]);
    }
  }
}

void TorusSeries::tabulate_spin(int spin) {
  Array<float>& table = spin_tables_.emplace_back(steps_.size());
  std::ranges::fill(table, 0.0F);
  Order order;
  turn_to(spin, order);
  for (int first_k = 0; first_k <= lmax_; first_k += kBlock) {
    Recurrence state = start(first_k, order);
    for (int l = std::max(first_k, spin); l <= lmax_; ++l) {
      const int64_t at = place(first_k, l);
      HWY_DYNAMIC_DISPATCH(recur)(&steps_[at], &order.steps[l], 1, state, &table[at]);
      for (int i = 0; i < kBlock; ++i) {
        const double norm = first_k + i <= l ? norms_[at + i] : 0;
        table[at + i] *= static_cast<float>(norm * norm * order.norms[l]);
      }
    }
  }
}

void TorusSeries::turn_to(int m, Order& order) const {
  order.m = m;
  order.steps.resize(lmax_ + 1);
  order.norms.resize(lmax_ + 1);
  for (int64_t l = m, at = place(m - m % kBlock, m) + m % kBlock; l <= lmax_; ++l, at += kBlock) {
    order.steps[l] = steps_[at];
    order.norms[l] = norms_[at];
  }
}

// A term's complex field has the sums of conj(w) a_lm and of (-1)^l w a_lm at the orders -m and m.
void TorusSeries::weigh_sky(Order& order) const {
  const int64_t m = order.m, row = lmax_ + 1, count = row - m;
  order.weights.resize(terms_.size() * 4 * row);
  std::array<std::vector<float>, 2> factors{std::vector<float>(count), std::vector<float>(count)};
  for (int64_t l = m; l < row; ++l) {
    factors[0][l - m] = static_cast<float>(order.norms[l]);
    factors[1][l - m] = l % 2 == 0 ? factors[0][l - m] : -factors[0][l - m];
  }
  for (std::size_t t = 0; t < terms_.size(); ++t) {
    float* weights = &order.weights[t * 4 * row + m];
    for (int s = 0; s < 4; ++s) std::fill_n(weights + s * row, count, 0.0F);
    for (int c = 0; c < sky_.components; ++c) {
      const auto& [real, imaginary] = terms_[t].windows[c];
      if (real.empty()) continue;
      add_windowed(reinterpret_cast<const float*>(&sky_.at(c, order.m, order.m)), &real[m], &imaginary[m],
                   count, weights, weights + row, weights + 2 * row, weights + 3 * row);
    }
    for (int s = 0; s < 2 * terms_[t].fields; ++s) {
      for (int64_t i = 0; i < count; ++i) weights[s * row + i] *= factors[s / 2][i];
    }
  }
}

// An order k begins at l = max(k, m), where d is the root of a binomial coefficient over 2^l. Until then its
// steps are zero, so that the recurrence hands a value on with a period of four.
TorusSeries::Recurrence TorusSeries::start(int first_k, const Order& order) const {
  const int m = order.m, first_l = std::max(first_k, m);
  const std::vector<double>& factorials = half_log2_factorials_;
  Recurrence state{};
  for (int k = first_k; k < std::min(first_k + kBlock, lmax_ + 1); ++k) {
    const int i = k - first_k, l = std::max(k, m), other = std::min(k, m), wait = l - first_l;
    const double exponent = factorials[l + l] - factorials[l + other] - factorials[l - other] - l;
    if (exponent < -950) state.lifts[i] = std::ceil((-950 - exponent) / 500);
    const double norm = k > m ? order.norms[l] : norms_[place(first_k, l) + i];
    const double size = std::exp2(exponent + 500 * state.lifts[i]) / norm;
    (wait % 2 == 0 ? state.current : state.previous)[i] = (l - m + (wait + 1) / 2) % 2 == 0 ? size : -size;
  }
  return state;
}

void TorusSeries::sum_block(int first_k, const Order& order, std::complex<float>* out) {
  std::ranges::fill(sums_, 0.0F);
  Recurrence state = start(first_k, order);
  alignas(64) Chunk values;
  const int64_t row = lmax_ + 1;
  for (int l = std::max(first_k, order.m); l <= lmax_; l += kMultipolesTogether) {
    const int count = std::min(kMultipolesTogether, lmax_ + 1 - l);
    const int64_t at = place(first_k, l);
    if (!HWY_DYNAMIC_DISPATCH(recur)(&steps_[at], &order.steps[l], count, state, values.data())) continue;
    for (std::size_t t = 0; t < terms_.size(); ++t) {
      HWY_DYNAMIC_DISPATCH(add_products)
      (terms_[t].fields, values.data(), &spin_tables_[terms_[t].table][at], &order.weights[t * 4 * row + l],
       row, count, &sums_[t * 4 * kBlock]);
    }
  }
  for (std::size_t t = 0; t < terms_.size(); ++t) {
    const Term& term = terms_[t];
    for (int part = 0; part < term.fields; ++part, out += stride()) {
      const std::complex<float> factor(power_of_i(term.spin - order.m + part) / (1.0 * term.fields));
      join_sums(&sums_[t * 4 * kBlock], part == 0 ? 1 : -1, factor, reinterpret_cast<float*>(out));
    }
  }
}

std::span<const std::complex<float>> TorusSeries::coefficients(Slab orders) {
  const int64_t size = fields_ * stride();
  coefficients_.resize(orders.size() * size);
  orders_.resize(overlap(orders, {0, lmax_ + 1}).size());
  std::fill(coefficients_.begin() + std::ssize(orders_) * size, coefficients_.end(), 0);
  for (int64_t i = 0; i < std::ssize(orders_); ++i) {
    turn_to(static_cast<int>(orders.begin + i), orders_[i]);
    weigh_sky(orders_[i]);
  }
  for (int first_k = 0; first_k <= lmax_; first_k += kBlock) {
    for (int64_t i = 0; i < std::ssize(orders_); ++i)
      sum_block(first_k, orders_[i], &coefficients_[i * size + first_k]);
  }
  return coefficients_;
}

}  // namespace ringscan
#endif
