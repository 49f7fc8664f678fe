// SPDX-License-Identifier: GPL-3.0-or-later
// What can be told of a stretch of samples by their level alone.
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// Of a few values, by counting, which needs no branch.
float median_of(Span<const float> values);

/// The root of the median power of short stretches, which neither clicks nor gaps move.
double typical_amplitude(Span<const Complex> samples);

/// Copies with a gain, limited so that no later sum can overflow.
void amplify(Span<const Complex> in, float gain, Span<Complex> out);

/// The highest power of any short stretch.
float loudest_power(Span<const Complex> samples);

/// Sets clicks and short pulses to zero, and returns how many samples they had. A step in the
/// level is not one.
///
/// It is a blanker with hysteresis, whose threshold follows a running median of the power. It
/// assumes a Gaussian signal. It misses a click under 11 dB over that level, or under a stronger
/// interferer, and takes a pulse of more than about 450 samples for the level.
size_t blank_clicks(Span<Complex> samples);

/// Subtracts the mean, under a window that keeps a strong tone out of it.
void remove_mean(Span<Complex> samples);

} // namespace gr::ncgfdm
