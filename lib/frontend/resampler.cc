// SPDX-License-Identifier: GPL-3.0-or-later
#include "resampler.h"

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{

void change_rate(Span<const Complex> in, Span<const float> bank, size_t taps, int64_t start,
                 int64_t step, int64_t unit, Span<Complex> out)
{
    require(taps && taps % 8 == 0 && bank.size % taps == 0 && bank.size >= 2 * taps,
            "the bank needs two filters or more, of a multiple of 8 taps");
    require(start >= 0 && step > 0 && unit > 0, "times must be positive");
    require(out.size == 0 ||
                (start + __int128(step) * (out.size - 1)) / unit + taps <= __int128(in.size),
            "the input does not cover the output");
    ops().interpolate(out.data, in.data, {bank.data, bank.size / taps, taps}, {start, step, unit},
                      out.size);
}

void shift(Span<Complex> samples, double step, int64_t position)
{
    constexpr size_t run = 256; // the oscillator is made in whole runs, at fixed positions
    require(position >= 0 && std::isfinite(step), "the position or the frequency is impossible");
    static const Buffer<Complex> ones(run, 1);
    Complex oscillator[run];
    for (size_t n = 0, count; n < samples.size; n += count) {
        const size_t past = (position + n) % run;
        const long double turns = static_cast<long double>(step) * (position + n - past);
        count = std::min(run - past, samples.size - n);
        ops().rotate(oscillator, ones.data(), turns - std::rint(turns), step, run);
        ops().multiply(samples.data + n, samples.data + n, oscillator + past, count);
    }
}

} // namespace gr::ncgfdm
