// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/impairments.h>

#include "simd/ops.h"

#include <algorithm>
#include <array>
#include <numeric>

namespace gr::ncgfdm
{
namespace
{

constexpr size_t piece = 1024; // stays in the first-level cache

const float* counting()
{
    static const auto numbers = [] {
        std::array<float, piece> n;
        std::iota(n.begin(), n.end(), 0.0f);
        return n;
    }();
    return numbers.data();
}

} // namespace

void multipath(Span<const Complex> in, Span<const int32_t> delays, Span<const Complex> gains,
               size_t spacing, size_t phase, Span<Complex> out)
{
    const size_t paths = delays.size;
    require(paths && spacing && in.size >= out.size && gains.size % paths == 0,
            "each path needs a delay and a gain");
    const size_t history = in.size - out.size, rows = gains.size / paths;
    require(rows == 1 || (rows && (rows - 1) * spacing >= phase + out.size),
            "the gains do not cover the samples");
    for (const int32_t delay : delays)
        require(delay >= 0 && size_t(delay) <= history, "a delay reaches past the history");

    Buffer<Complex> change(piece);
    std::fill(out.begin(), out.end(), Complex{});
    for (size_t n = 0, count; n < out.size; n += count) {
        const size_t row = rows == 1 ? 0 : (phase + n) / spacing, past = (phase + n) % spacing;
        count = std::min({piece, out.size - n, rows == 1 ? piece : spacing - past});
        std::fill_n(change.begin(), count, Complex{});
        for (size_t p = 0; p < paths; p++) {
            const Complex *x = in.data + n + history - delays[p], *gain = &gains[row * paths + p];
            const Complex slope = rows == 1 ? 0 : (gain[paths] - *gain) / float(spacing);
            ops().accumulate(out.data + n, x, *gain + slope * float(past), count);
            if (rows > 1)
                ops().accumulate(change.data(), x, slope, count);
        }
        ops().weigh(change.data(), change.data(), counting(), count);
        ops().accumulate(out.data + n, change.data(), 1, count);
    }
}

void resample(Span<const Complex> in, Span<const float> bank, size_t taps, double start,
              double step, Span<Complex> out)
{
    require(taps && bank.size % taps == 0 && bank.size >= 2 * taps,
            "the bank needs two filters or more");
    require(out.size == 0 || (start >= 0 && step > 0 &&
                              std::floor(start + step * (out.size - 1)) + taps <= in.size),
            "the input does not cover the output");
    const double fractions = bank.size / taps - 1;
    const Ops& vector = ops();
    for (size_t n = 0; n < out.size; n++) {
        const double time = start + step * n;
        const int64_t whole = time, filter = (time - whole) * fractions + 0.5;
        vector.project(&out[n], {&bank[filter * taps], 1, taps}, &in[whole], taps);
    }
}

void mix(Span<Complex> samples, double start, double step, Span<const float> wander)
{
    require(wander.size == 0 || wander.size == samples.size,
            "the phase noise must cover the samples");
    for (size_t n = 0; n < samples.size; n += piece) {
        Complex* x = samples.data + n;
        const size_t count = std::min(piece, samples.size - n);
        ops().rotate(x, x, counting(), step, std::remainder(start + step * n, 1.0), count);
        if (wander.size)
            ops().rotate(x, x, wander.data + n, 1, 0, count);
    }
}

} // namespace gr::ncgfdm
