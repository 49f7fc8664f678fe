// SPDX-License-Identifier: GPL-3.0-or-later
// The inner loops, as a table that is compiled once for each instruction set.
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// A real row-major matrix whose rows start `stride` floats apart.
struct RealRows {
    const float* data;
    size_t count, stride;
};

/// Sums over x[n], and over the same stretch one period and one decoy lag later.
struct LagSums {
    double sum[3][2];     // x[n], x[n + period], x[n + decoy]
    double energy[2];     // |x[n]|², |x[n + period]|²
    double product[2][2]; // x[n + period] x*[n], x[n + decoy] x*[n]
};

/// The times (start + i·step)/unit.
struct Ratio {
    int64_t start, step, unit;
};

constexpr size_t shaping_taps = 48;

// A belief is a log-likelihood ratio in sixteenths. With the most that 30 checks can add, it stays
// within 16 bits.
constexpr float belief_unit = 16, most_belief = 1000;
constexpr size_t most_check_degree = 19, check_lanes = 16;

/// One row of an LDPC code's base graph. Its arrays are padded to a multiple of `check_lanes`.
struct CheckRow {
    const int16_t* in[most_check_degree]; ///< each edge's beliefs, shifted for it
    int16_t* out[most_check_degree];      ///< where they go, twice over; not where they came from
    int16_t* messages;
    size_t degree;
};

/// `n` counts complex items. An output may be one of the inputs.
struct Ops {
    const char* name;
    /// out = a b
    void (*multiply)(Complex* out, const Complex* a, const Complex* b, size_t n);
    /// out = a b*
    void (*multiply_conj)(Complex* out, const Complex* a, const Complex* b, size_t n);
    /// out = wa a + wb b
    void (*blend)(Complex* out, const Complex* a, float wa, const Complex* b, float wb, size_t n);
    /// out = weights x
    void (*weigh)(Complex* out, const Complex* x, const float* weights, size_t n);
    /// out += gain x
    void (*accumulate)(Complex* out, const Complex* x, const Complex& gain, size_t n);
    /// sum = Σ a b*
    void (*dot)(Complex& sum, const Complex* a, const Complex* b, size_t n);
    /// out[i] = x[i] exp(j2π(start + i step))
    void (*rotate)(Complex* out, const Complex* x, double start, double step, size_t n);
    /// out[i] = x[i] exp(j2π turns[i])
    void (*rotate_each)(Complex* out, const Complex* x, const float* turns, size_t n);
    /// out[r] = Σ rows[r][i] x[i]
    void (*project)(Complex* out, RealRows rows, const Complex* x, size_t n);
    /// out[i] = Σ rows[r][i] coefficients[r]
    void (*expand)(Complex* out, RealRows rows, const Complex* coefficients, size_t n);
    /// out = (x − offset) scale, each part held within ±limit
    void (*condition)(Complex* out, const Complex* x, const Complex& offset, float scale,
                      float limit, size_t n);
    /// Copies with NaN and Inf as zero. Returns how many real or imaginary parts were.
    size_t (*copy_finite)(Complex* out, const Complex* x, size_t n);
    /// max |x|²
    float (*peak_power)(const Complex* x, size_t n);
    /// `n` is a multiple of 4. Doubles hold the square of any float.
    void (*lag_sums)(LagSums& sums, const Complex* x, size_t period, size_t decoy, size_t n);
    /// Nearest odd multiples of `step`, up to `top` of them. Returns whether `out` changed.
    bool (*slice)(Complex* out, const Complex* x, float step, float top, bool real, size_t n);
    /// Max-log likelihoods of Gray bits, positive for 0: `levels` planes of 2n floats, each
    /// negated where its byte of `flips` is 1.
    void (*soft_bits)(float* out, const Complex* x, const float* weights, const uint8_t* flips,
                      float step, size_t levels, size_t n);
    /// Viterbi decoding. `decisions` has room for 64 words for each 16 steps begun.
    void (*viterbi)(uint8_t* bits, const int16_t* first, const int16_t* second, size_t steps,
                    uint16_t* decisions);
    /// Adds Gaussian noise of power deviation². It depends only on the key and on first + i.
    void (*add_noise)(Complex* out, float deviation, uint64_t key, uint32_t first, size_t n);
    /// out[i] is x at the time start + i step, through the nearest of the bank's filters.
    void (*resample)(Complex* out, const Complex* x, RealRows bank, double start, double step,
                     size_t n);
    /// The same at exact times, between the two nearest filters. Their length is a multiple of 8.
    void (*interpolate)(Complex* out, const Complex* x, RealRows bank, Ratio time, size_t n);
    /// Lists each i where x passes `power` at i or i + ½, and returns how many. It reads from
    /// x[−2] to x[n + 2], and may leave out the last 7 places.
    size_t (*find_loud)(uint32_t* places, const Complex* x, float power, size_t n);
    /// Whole numbers within ±top, with each error fed back through `shaping_taps` taps.
    void (*round_shaped)(Complex* out, const Complex* x, const Complex* taps, Complex* state,
                         float top, size_t n);

    /// The largest magnitude of any real or imaginary part.
    float (*largest_part)(const Complex* x, size_t n);
    /// out = |x|²
    void (*powers)(float* out, const Complex* x, size_t n);
    /// Multiplies the bins by their gains, and empties those whose power passes the limit. It
    /// reads from powers[−1] to powers[n], and returns the highest.
    float (*excise)(Complex* bins, const float* powers, const float* gains, float limit, size_t n);
    /// Scales each stretch to unit energy, or to zero if it has no more than the least.
    void (*level)(Complex* x, size_t stretch, float least_energy, size_t n);

    /// out = x scale, rounded and held within ±limit
    void (*to_words)(int16_t* out, const float* x, float scale, float limit, size_t n);
    /// Updates n checks, and returns about how many had failed. A row has 3 to 10 edges, or 19.
    size_t (*update_checks)(const CheckRow& row, size_t n);

    /// out += |x|²
    void (*add_powers)(float* out, const Complex* x, size_t n);
    /// sum += weights* x, and power += the real part of weights* channel
    void (*combine)(Complex* sum, float* power, const Complex* weights, const Complex* x,
                    const Complex* channel, size_t n);
    /// x = trust² precisions x
    void (*weigh_single)(Complex* x, const float* trust, const float* precisions, size_t n);
    /// The same for two antennas, with a Hermitian matrix. `diagonal` has n items for each.
    void (*weigh_pair)(Complex* x, Complex* y, const float* x_trust, const float* y_trust,
                       const float* diagonal, const Complex* crossed, size_t n);
    /// The posterior mean of each Gray-mapped symbol, and the variance on each of its axes. A known
    /// symbol stays, and one of no weight is zero. `priors` has a plane of log-likelihood ratios
    /// for each of up to 4 levels, as from soft_bits with no flips. Its data may be null.
    void (*soft_symbols)(Complex* means, Complex* variances, const Complex* x, const float* weights,
                         const Complex* known, RealRows priors, float step, bool real, size_t n);
};

/// The fastest table that this processor runs, or the one that NCGFDM_SIMD names.
const Ops& ops();

} // namespace gr::ncgfdm
