// SPDX-License-Identifier: GPL-3.0-or-later
// The per-sample parts of the channel model.
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// out[n] = Σ gain[p](n) · in[n + history − delays[p]], where history = in.size − out.size.
/// `gains` has a row of one gain for each path at every `spacing` samples, and is interpolated
/// between them; out[0] lies `phase` samples after the first row. A single row is constant.
void multipath(Span<const Complex> in, Span<const int32_t> delays, Span<const Complex> gains,
               size_t spacing, size_t phase, Span<Complex> out);

/// out[n] is `in` at the time start + n·step + taps/2 − 1, through a bank of interpolating
/// filters: `taps` coefficients for each of evenly spaced fractions from 0 to 1 inclusive.
void resample(Span<const Complex> in, Span<const float> bank, size_t taps, double start,
              double step, Span<Complex> out);

/// samples[n] ·= exp(j2π(start + n·step + wander[n])). `wander` may be empty.
void mix(Span<Complex> samples, double start, double step, Span<const float> wander);

/// Rounds I and Q as a converter of so many bits does, saturating at ±1.
void quantise(Span<const Complex> in, size_t bits, Span<Complex> out);

/// Q becomes from_i·I + from_q·Q.
void skew(Span<Complex> samples, float from_i, float from_q);

/// Adds Gaussian noise of power deviation², which depends only on the key and on each sample's
/// position in the stream. The key's 64 bits should be random.
void add_noise(Span<Complex> samples, float deviation, uint64_t key, uint64_t position);

} // namespace gr::ncgfdm
