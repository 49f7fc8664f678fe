// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// Rounds to a converter's steps, and feeds the rounding error back so as to shape its spectrum.
class Shaper
{
public:
    /// The error reaches the output through 1 + Σ taps[k]·z^−(k+1). A driver turns the value 1
    /// into the integer `full_scale`, and `top` is the converter's largest.
    Shaper(Span<const Complex> taps, double full_scale, int top);

    /// NaN and Inf count as zero, and a sample of zero stays zero. `out` may be `in`.
    void process(Span<const Complex> in, Span<Complex> out);

private:
    float d_full_scale, d_step, d_top;
    Buffer<Complex> d_taps, d_state;
};

} // namespace gr::ncgfdm
