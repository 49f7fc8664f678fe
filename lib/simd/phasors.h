// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "vector.h"

namespace gr::ncgfdm
{
namespace
{

/// exp(j2πt), within 1e-7. Both lanes of an item hold its t.
inline Floats phasor(Floats t)
{
    t += pairs(0.25f, 0); // a cosine is an early sine
    t -= nearest(t);
    const Ints sign = (Ints)t & INT32_MIN;
    const Floats reduced = (Floats)((Ints)(0.25f - magnitude(magnitude(t) - 0.25f)) ^ sign);
    const Floats x = reduced * float(two_pi), s = x * x;
    const Floats high = -1.0f / 5040 + s * (1.0f / 362880 + s * (-1.0f / 39916800));
    return x * (1.0f + s * (-1.0f / 6 + s * (1.0f / 120 + s * high)));
}

inline float fraction(double turns) { return turns - __builtin_rint(turns); }

void rotate_each(Complex* out, const Complex* x, const float* turns, size_t n)
{
    sweep(2 * n,
          [=](auto at) { at.store(out, times(at.load(x), phasor(at.load_per_item(turns)))); });
}

// Four phasors leapfrog, which hides the latency of their products. They start afresh before
// their rounding can build up.
void rotate(Complex* out, const Complex* x, double start, double step, size_t n)
{
    constexpr size_t items = lanes / 2, run = 64 * items;
    const Floats index = doubled(Floats{0, 1, 2, 3});
    const Floats next = phasor(all(fraction(items * step))),
                 leap = phasor(all(fraction(4 * items * step)));
    for (size_t done = 0; done < n; done += run) {
        Floats a = phasor(fraction(start + done * step) + index * fraction(step));
        Floats b = times(a, next), c = times(b, next), d = times(c, next);
        sweep(2 * (n - done < run ? n - done : run), [&](auto at) {
            at.store(out + done, times(at.load(x + done), a));
            const Floats later = times(a, leap);
            a = b, b = c, c = d, d = later;
        });
    }
}

} // namespace
} // namespace gr::ncgfdm
