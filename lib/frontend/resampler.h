// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// out[n] is `in` through a polyphase filter that starts at the time (start + n·step)/unit.
/// `bank` has `taps` coefficients, a multiple of 8, for each of evenly spaced fractions from 0 to
/// 1 inclusive, and is interpolated between them. Times are exact, however long the stream.
void change_rate(Span<const Complex> in, Span<const float> bank, size_t taps, int64_t start,
                 int64_t step, int64_t unit, Span<Complex> out);

/// samples[n] ·= exp(j2π·step·(position + n)), to the same bits however the stream is cut.
void shift(Span<Complex> samples, double step, int64_t position);

} // namespace gr::ncgfdm
