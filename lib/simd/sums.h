// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "vector.h"

namespace gr::ncgfdm
{
namespace
{

void dot(Complex& sum, const Complex* a, const Complex* b, size_t n)
{
    // Two sets of sums, used in turn, hide the latency of the additions.
    Floats direct{}, crossed{}, other_direct{}, other_crossed{};
    sweep(2 * n, [&](auto at) {
        const Floats u = at.load(a), v = at.load(b);
        const Floats d = other_direct + u * v, c = other_crossed + swapped(u) * v;
        other_direct = direct, other_crossed = crossed;
        direct = d, crossed = c;
    });
    parts(&sum)[0] = total(direct + other_direct);
    parts(&sum)[1] = total((crossed + other_crossed) * pairs(1, -1));
}

float peak_power(const Complex* x, size_t n)
{
    Floats peak{};
    sweep(2 * n, [&](auto at) {
        const Floats power = powers(at.load(x));
        peak = power > peak ? power : peak;
    });
    float most = 0;
    for (size_t i = 0; i < lanes; i++)
        most = peak[i] > most ? peak[i] : most;
    return most;
}

/// Several rows in one pass share the work of splitting x into its parts.
template <size_t count>
void project_rows(float* out, const float* rows, size_t stride, const float* x, size_t n)
{
    Floats re[count] = {}, im[count] = {};
    size_t i = 0;
    for (; i + lanes <= n; i += lanes) {
        const Floats a = read(x + 2 * i, lanes), b = read(x + 2 * i + lanes, lanes);
        const Floats x_re = evens(a, b), x_im = odds(a, b);
#pragma GCC unroll 8
        for (size_t r = 0; r < count; r++) {
            const Floats row = read(rows + r * stride + i, lanes);
            re[r] += row * x_re;
            im[r] += row * x_im;
        }
    }
#pragma GCC unroll 8
    for (size_t r = 0; r < count; r++)
        store_item(reinterpret_cast<Complex*>(out) + r,
                   folded(zip_low(re[r], im[r]) + zip_high(re[r], im[r])));
    for (; i < n; i++)
        for (size_t r = 0; r < count; r++) {
            out[2 * r] += rows[r * stride + i] * x[2 * i];
            out[2 * r + 1] += rows[r * stride + i] * x[2 * i + 1];
        }
}

void project(Complex* out, RealRows rows, const Complex* x, size_t n)
{
    constexpr size_t most = 5; // as many as the registers hold
    constexpr decltype(&project_rows<1>) by_count[most] = {
        project_rows<1>, project_rows<2>, project_rows<3>, project_rows<4>, project_rows<5>};
    for (size_t r = 0; r < rows.count; r += most) {
        const size_t count = rows.count - r < most ? rows.count - r : most;
        by_count[count - 1](parts(out + r), rows.data + r * rows.stride, rows.stride, parts(x), n);
    }
}

/// `count` vectors of the result stay in registers while every row is added.
template <size_t count>
inline void expand_columns(float* out, RealRows rows, size_t i, const float* c)
{
    Floats re[count] = {}, im[count] = {};
    const float* row = rows.data + i;
    for (size_t r = 0; r < rows.count; r++, row += rows.stride) {
#pragma GCC unroll 4
        for (size_t j = 0; j < count; j++) {
            const Floats values = read(row + j * lanes, lanes);
            re[j] += values * c[2 * r];
            im[j] += values * c[2 * r + 1];
        }
    }
#pragma GCC unroll 4
    for (size_t j = 0; j < count; j++) {
        const Cursor<true> at{2 * (i + j * lanes), lanes};
        at.store(out, zip_low(re[j], im[j]));
        at.store(out + lanes, zip_high(re[j], im[j]));
    }
}

void expand(Complex* out, RealRows rows, const Complex* coefficients, size_t n)
{
    const float* c = parts(coefficients);
    size_t i = 0;
    for (; i + 4 * lanes <= n; i += 4 * lanes)
        expand_columns<4>(parts(out), rows, i, c);
    for (; i + lanes <= n; i += lanes)
        expand_columns<1>(parts(out), rows, i, c);
    for (; i < n; i++) {
        float re = 0, im = 0;
        for (size_t r = 0; r < rows.count; r++) {
            re += rows.data[r * rows.stride + i] * c[2 * r];
            im += rows.data[r * rows.stride + i] * c[2 * r + 1];
        }
        parts(out)[2 * i] = re, parts(out)[2 * i + 1] = im;
    }
}

void resample(Complex* out, const Complex* x, RealRows bank, double start, double step, size_t n)
{
    const double fractions = bank.count - 1;
    for (int64_t i = 0; i < int64_t(n); i++) {
        const double time = start + step * i;
        const int64_t whole = time, filter = (time - whole) * fractions + 0.5;
        const float* taps = bank.data + filter * bank.stride;
        Floats sum{};
        sweep(2 * bank.stride,
              [&](auto at) { sum += at.load(x + whole) * at.load_per_item(taps); });
        store_item(out + i, folded(sum));
    }
}

using Doubles = double __attribute__((vector_size(vector_bytes)));
using Longs = int64_t __attribute__((vector_size(vector_bytes)));

inline Doubles widen(const float* p)
{
    return Doubles{BY_WIDTH(LIST(p[0], p[1]), LIST(p[0], p[1], p[2], p[3]))};
}

void lag_sums(LagSums& sums, const Complex* x, size_t period, size_t decoy, size_t n)
{
    constexpr size_t width = lanes / 2;
    Doubles sum[3] = {}, energy[2] = {}, direct[2] = {}, crossed[2] = {};
    for (const float *p = parts(x), *end = parts(x + n); p < end; p += width) {
        const Doubles a = widen(p), b = widen(p + 2 * period), c = widen(p + 2 * decoy);
        const Doubles turned = SHUFFLE(Longs, a, a, BY_WIDTH(LIST(1, 0), LIST(1, 0, 3, 2)));
        sum[0] += a, sum[1] += b, sum[2] += c;
        energy[0] += a * a, energy[1] += b * b;
        direct[0] += b * a, crossed[0] += b * turned;
        direct[1] += c * a, crossed[1] += c * turned;
    }
    const auto part = [](Doubles v, size_t i) { return BY_WIDTH(v[i], v[i] + v[i + 2]); };
    for (size_t k = 0; k < 3; k++)
        sums.sum[k][0] = part(sum[k], 0), sums.sum[k][1] = part(sum[k], 1);
    for (size_t k = 0; k < 2; k++) {
        sums.energy[k] = part(energy[k], 0) + part(energy[k], 1);
        sums.product[k][0] = part(direct[k], 0) + part(direct[k], 1);
        sums.product[k][1] = part(crossed[k], 1) - part(crossed[k], 0);
    }
}

} // namespace
} // namespace gr::ncgfdm
