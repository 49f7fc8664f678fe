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

Shaper::Shaper(Span<const Complex> filters, double full_scale, int top)
    : d_full_scale(full_scale), d_step(nudge / full_scale), d_top(top), d_filters(copy_of(filters)),
      d_state(shaping_taps)
{
    require(filters.size == (shaping_taps + 1) * shaping_taps, "give a filter of each length");
    require(top >= 1 && top <= full_scale && full_scale <= 0x1p16,
            "a converter has 2 to 16 bits, within its full scale");
    for (const Complex tap : filters)
        require(std::abs(tap) < 0x1p12, "a tap of the shaping filter is too large");
}

void Shaper::round_to_silence(Complex* x, size_t count)
{
    for (size_t n = 0; n < count; n++)
        ops().round_shaped(x + n, x + n, &d_filters[(count - 1 - n) * shaping_taps], d_state.data(),
                           d_top, 1);
    std::fill(d_state.begin(), d_state.end(), Complex{});
}

void Shaper::process(Span<const Complex> in, Span<Complex> out, bool ends)
{
    require(in.size == out.size, "the output must be as long as the input");
    ops().copy_finite(out.data, in.data, in.size);
    ops().condition(out.data, out.data, 0, d_full_scale, d_top, out.size);
    const auto sounds = [](Complex x) { return x != Complex{}; };
    for (Complex *x = out.begin(), *silence; x != out.end();
         x = std::find_if(silence, out.end(), sounds)) {
        silence = std::find_if_not(x, out.end(), sounds);
        const bool closes = ends || silence != out.end();
        const size_t count = silence - x, last = closes ? std::min(count, shaping_taps) : 0;
        ops().round_shaped(x, x, &d_filters[shaping_taps * shaping_taps], d_state.data(), d_top,
                           count - last);
        if (closes)
            round_to_silence(silence - last, last);
    }
    ops().condition(out.data, out.data, 0, d_step, 1, out.size);
}

} // namespace gr::ncgfdm
