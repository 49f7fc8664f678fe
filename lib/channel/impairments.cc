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
    ops().resample(out.data, in.data, {bank.data, bank.size / taps, taps}, start, step, out.size);
}

void mix(Span<Complex> samples, double start, double step, Span<const float> wander)
{
    require(wander.size == 0 || wander.size == samples.size,
            "the phase noise must cover the samples");
    ops().rotate(samples.data, samples.data, start, step, samples.size);
    ops().rotate_each(samples.data, samples.data, wander.data, wander.size);
}

void quantise(Span<const Complex> in, size_t bits, Span<Complex> out)
{
    require(in.size == out.size && bits >= 2 && bits <= 24,
            "a converter has 2 to 24 bits, and gives a sample for each");
    const float top = (1 << (bits - 1)) - 1, step = 1 / top;
    ops().condition(out.data, in.data, 0, top, top, in.size);
    float* parts = reinterpret_cast<float*>(out.data);
    for (size_t i = 0, count = 2 * out.size; i < count; i++)
        parts[i] = step * int32_t(parts[i] + std::copysign(0.49999997f, parts[i]));
}

void skew(Span<Complex> samples, float from_i, float from_q)
{
    for (Complex& x : samples)
        x = {x.real(), from_i * x.real() + from_q * x.imag()};
}

void add_noise(Span<Complex> samples, float deviation, uint64_t key, uint64_t position)
{
    constexpr uint64_t run = uint64_t(1) << 31; // what one key's counter covers
    for (size_t n = 0, count; n < samples.size; n += count, position += count) {
        count = std::min<uint64_t>(samples.size - n, run - position % run);
        ops().add_noise(samples.data + n, deviation, key + position / run * 0x9e3779b97f4a7c15,
                        position % run, count);
    }
}

} // namespace gr::ncgfdm
