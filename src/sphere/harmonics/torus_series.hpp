#pragma once

#include <span>

#include "sphere/harmonics/spin_term.hpp"

namespace ringscan {

/// Sums the a_lm of some `SpinTerm`s into the double Fourier series of their real fields. A meridian goes on
/// beyond the pole, half a turn away, so a field is the sum of F_km exp(i k theta + i m phi) over |k| and |m|
/// up to lmax, where F_-k,m = (-1)^(m + spin) F_km.
///
/// Wigner's d at any angle is a Fourier series whose coefficients are products of two d at a right angle
/// (McEwen and Wiaux 2011). One of those depends on the spin alone and the other on m alone, so one
/// recurrence serves all terms. It makes no MPI call.
class TorusSeries {
 public:
  /// `lmax` is at most the sky's, and at least each term's spin. The sky must outlive the object.
  TorusSeries(const Harmonics& sky, std::span<const SpinTerm> terms, int lmax);

  /// Returns F_km in the shape (`orders`, fields, `stride`), with k from 0 on. It is zero where k or m is
  /// above lmax, and valid until the next call. Neighbouring orders share their passes over the tables.
  std::span<const std::complex<float>> coefficients(Slab orders);
  int64_t stride() const { return int64_t{kBlock} * (lmax_ / kBlock + 1); }

  /// Returns the memory of the tables, if the terms have so many different spins.
  static double bytes(int lmax, int spins) {
    return (2.0 * sizeof(double) + sizeof(float) * spins) * (lmax + 1) * (lmax + kBlock) / 2;
  }

  /// The recurrence in l runs for this many k side by side.
  static constexpr int kBlock = 64;

  /// The recurrence of one block. It follows p_l = d^l_km / (n_lk n_lm), where the norms n are chosen to make
  /// p_(l+1) = -u_lk u_lm p_l - p_(l-1).
  struct Recurrence {
    alignas(64) std::array<double, kBlock> previous, current;
    /// A value that would underflow is held this many times 2^500 too large, and still rounds to zero.
    alignas(64) std::array<double, kBlock> lifts;
  };

 private:
  struct Term {
    int spin, fields;
    /// The windows, times the norm of Y_lm. Their shape is (T, E and B; real and imaginary part; l).
    std::array<std::array<std::vector<float>, 2>, 3> windows;
    std::size_t table = 0;  ///< The term's place in `spin_tables_`.
  };
  /// What the sums need of one order m, indexed by l.
  struct Order {
    int m = 0;
    std::vector<double> steps, norms;
    Array<float> weights;  ///< The shape is (terms, 4, l).
  };

  /// Returns where a table holds the block of the orders from `first_k` on, for a multipole from `first_k`
  /// on.
  int64_t place(int first_k, int l) const;
  void tabulate_steps();
  void tabulate_spin(int spin);
  void turn_to(int m, Order& order) const;
  void weigh_sky(Order& order) const;
  /// Returns the recurrence at the first multipole of the block.
  Recurrence start(int first_k, const Order& order) const;
  void sum_block(int first_k, const Order& order, std::complex<float>* out);

  const Harmonics& sky_;
  int lmax_, fields_ = 0;
  std::vector<Term> terms_;
  std::vector<double> half_log2_factorials_;
  Array<double> steps_, norms_;
  std::vector<Array<float>> spin_tables_;  ///< Each holds n_lk d^l_ks for one spin s.
  std::vector<Order> orders_;
  Array<float> sums_;
  Array<std::complex<float>> coefficients_;
};

}  // namespace ringscan
