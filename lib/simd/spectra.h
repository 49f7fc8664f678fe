// SPDX-License-Identifier: GPL-3.0-or-later
// The loops of the sieve and the periodogram.
#pragma once

#include "vector.h"

namespace gr::ncgfdm
{
namespace
{

inline Floats larger(Floats a, Floats b) { return a > b ? a : b; }

inline float largest(Floats a)
{
    a = BY_WIDTH(a, larger(a, other_half(a)));
    a = larger(a, next_item(a));
    return larger(a, swapped(a))[0];
}

float largest_part(const Complex* x, size_t n)
{
    Floats most{}, other{};
    sweep(2 * n, [&](auto at) {
        const Floats next = larger(other, magnitude(at.load(x)));
        other = most, most = next;
    });
    return largest(larger(most, other));
}

void item_powers(float* out, const Complex* x, size_t n)
{
    sweep(n, [=](auto at) {
        const size_t left = 2 * at.count(), first = left < lanes ? left : lanes;
        const float* p = parts(x + at.offset);
        const Floats a = read(p, first), b = read(p + first, left - first);
        at.store(out, evens(a * a, b * b) + odds(a * a, b * b));
    });
}

float excise(Complex* bins, const float* powers, const float* gains, float limit, size_t n)
{
    Floats most{};
    sweep(2 * n, [&](auto at) {
        const Floats own = at.load_per_item(powers);
        const Floats beside = larger(at.load_per_item(powers - 1), at.load_per_item(powers + 1));
        // A tone's skirt goes with it, but a bin that passed the limit by chance goes alone.
        const Floats kept = at.load(bins) * at.load_per_item(gains);
        at.store(bins, larger(own, 0.25f * beside) > limit ? Floats{} : kept);
        most = larger(most, own);
    });
    return largest(most);
}

void level(Complex* x, size_t stretch, float least_energy, size_t n)
{
    for (Complex* end = x + n; x < end; x += stretch) {
        Floats squares{};
        sweep(2 * stretch, [&](auto at) { squares += at.load(x) * at.load(x); });
        const Floats sum = folded(squares);
        const float energy = sum[0] + sum[1];
        const float gain = energy > least_energy ? 1 / __builtin_sqrtf(energy) : 0;
        sweep(2 * stretch, [=](auto at) { at.store(x, gain * at.load(x)); });
    }
}

} // namespace
} // namespace gr::ncgfdm
