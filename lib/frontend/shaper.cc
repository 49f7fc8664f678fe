// SPDX-License-Identifier: GPL-3.0-or-later
#include "shaper.h"

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{

// Drivers multiply by their full scale and truncate. A value that is a hair too large gives the
// intended integer whether they truncate or round.
constexpr double nudge = 1 + 0x1p-22;

} // namespace

Shaper::Shaper(Span<const Complex> taps, double full_scale, int top)
    : d_full_scale(full_scale), d_step(nudge / full_scale), d_top(top), d_taps(copy_of(taps)),
      d_state(shaping_taps)
{
    require(taps.size <= shaping_taps, "the shaping filter is too long");
    require(top >= 1 && top <= full_scale && full_scale <= 0x1p16,
            "a converter has 2 to 16 bits, within its full scale");
    for (const Complex tap : taps)
        require(std::abs(tap) < 0x1p12, "a tap of the shaping filter is too large");
    d_taps.resize(shaping_taps);
}

void Shaper::process(Span<const Complex> in, Span<Complex> out)
{
    require(in.size == out.size, "the output must be as long as the input");
    constexpr size_t piece = 2048; // stays in the first-level cache
    for (size_t n = 0; n < in.size; n += piece) {
        const size_t count = std::min(piece, in.size - n);
        Complex* x = out.data + n;
        ops().copy_finite(x, in.data + n, count);
        ops().condition(x, x, 0, d_full_scale, d_top, count);
        ops().round_shaped(x, x, d_taps.data(), d_state.data(), d_top, count);
        ops().condition(x, x, 0, d_step, 1, count);
    }
}

} // namespace gr::ncgfdm
