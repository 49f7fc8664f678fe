// SPDX-License-Identifier: GPL-3.0-or-later
// The loops between a link's samples and a radio's: a change of rate, peaks, and rounding.
#pragma once

#include "vector.h"

namespace gr::ncgfdm
{
namespace
{

/// Σ x[i]·taps[i], left in the lanes. `count` is a multiple of 8.
inline Floats filtered(const Complex* x, const float* taps, size_t count)
{
    Floats even{}, odd{};
    for (size_t i = 0; i < 2 * count; i += 2 * lanes) {
        const Cursor<true> a{i, lanes}, b{i + lanes, lanes};
        even += a.load(x) * a.load_per_item(taps);
        odd += b.load(x) * b.load_per_item(taps);
    }
    return even + odd;
}

void interpolate(Complex* out, const Complex* x, RealRows bank, Ratio time, size_t n)
{
    const int64_t phases = bank.count - 1, leap = time.step / time.unit,
                  creep = time.step % time.unit;
    const double to_phase = double(phases) / time.unit;
    int64_t whole = time.start / time.unit, part = time.start % time.unit;
    for (size_t i = 0; i < n; i++) {
        const double phase = part * to_phase;
        const int64_t row = phase;
        const float* taps = bank.data + row * bank.stride;
        Floats sum = filtered(x + whole, taps, bank.stride);
        if (phases != time.unit)
            sum +=
                float(phase - row) * (filtered(x + whole, taps + bank.stride, bank.stride) - sum);
        store_item(out + i, folded(sum));
        whole += leap, part += creep;
        if (part >= time.unit)
            part -= time.unit, whole++;
    }
}

size_t find_loud(uint32_t* places, const Complex* x, float power, size_t n)
{
    size_t count = 0;
    for (size_t i = 0; i + lanes <= n; i += lanes) {
        Floats most[2];
        for (size_t half = 0; half < 2; half++) {
            const auto at = [=](int k) { return read(parts(x + i + k) + half * lanes, lanes); };
            // A half-band interpolator, within 3 % up to a third of the sample rate.
            const Floats middle =
                0.6166f * (at(0) + at(1)) - 0.1534f * (at(-1) + at(2)) + 0.0435f * (at(-2) + at(3));
            const Floats a = powers(at(0)), b = powers(middle);
            most[half] = a > b ? a : b;
        }
        for (unsigned loud = signs(power - evens(most[0], most[1])); loud; loud &= loud - 1)
            places[count++] = i + __builtin_ctz(loud);
    }
    return count;
}

// The filter is in transposed form, so only one product lies between a sample and the next. The
// error is taken before saturation: it never passes half a step, and nothing can build up.
void round_shaped(Complex* out, const Complex* x, const Complex* taps, Complex* state, float top,
                  size_t n)
{
    constexpr size_t vectors = 2 * shaping_taps / lanes;
    Floats direct[vectors], crossed[vectors], held[vectors + 1] = {};
    for (size_t v = 0; v < vectors; v++) {
        const Floats tap = read(parts(taps) + v * lanes, lanes);
        direct[v] = reals(tap), crossed[v] = imags(tap) * pairs(-1, 1);
        held[v] = read(parts(state) + v * lanes, lanes);
    }
    for (size_t i = 0; i < n; i++) {
        const Floats sample = pairs(parts(x + i)[0], parts(x + i)[1]);
        const Floats wanted = sample + first_item(held[0]), rounded = nearest(wanted);
        const Floats error = rounded - wanted, turned = swapped(error);
        store_item(out + i, clamp(rounded, all(top)));
#pragma GCC unroll 24
        for (size_t v = 0; v < vectors; v++)
            held[v] = one_item_on(held[v], held[v + 1]) + error * direct[v] + turned * crossed[v];
    }
    __builtin_memcpy(parts(state), held, shaping_taps * sizeof(Complex));
}

} // namespace
} // namespace gr::ncgfdm
