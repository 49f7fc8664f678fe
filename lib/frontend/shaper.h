// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// Rounds to a converter's steps, and feeds the rounding error back so as to shape its spectrum.
///
/// This is an error-feedback noise shaper. It assumes a busy signal, whose rounding error is white,
/// and room for the shaped error within full scale. It raises the total error, and does not shape
/// what clipping adds.
class Shaper
{
public:
    /// An error reaches the output through 1 + Σ taps[k]·z^−(k+1). `filters` has a row of 48 taps
    /// for each length from 0 to 48: the short ones serve the last samples before a silence,
    /// where cutting off the long one would click. A driver turns the value 1 into the integer
    /// `full_scale`, and `top` is the converter's largest.
    Shaper(Span<const Complex> filters, double full_scale, int top);

    /// NaN and Inf count as zero, and a sample of zero stays zero. `out` may be `in`.
    /// `ends` says that silence follows.
    void process(Span<const Complex> in, Span<Complex> out, bool ends);

private:
    void round_to_silence(Complex* x, size_t count);

    float d_full_scale, d_step, d_top;
    Buffer<Complex> d_filters, d_state;
};

} // namespace gr::ncgfdm
