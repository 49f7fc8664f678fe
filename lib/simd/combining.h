// SPDX-License-Identifier: GPL-3.0-or-later
// The whole-frame equaliser's loops: weights across antennas, and the means of uncertain symbols.
#pragma once

#include "vector.h"

namespace gr::ncgfdm
{
namespace
{

/// Adds the sum of each item's two lanes in `values(at)` to `out`.
template <class Values>
inline void add_per_item(float* out, size_t n, Values values)
{
    size_t i = 0;
    for (; i + lanes <= n; i += lanes) {
        const Floats a = values(Cursor<true>{2 * i, lanes}),
                     b = values(Cursor<true>{2 * i + lanes, lanes});
        const Cursor<true> at{i, lanes};
        at.store(out, at.load(out) + evens(a, b) + odds(a, b));
    }
    for (; i < n; i++) {
        const Floats a = values(Cursor<false>{2 * i, 2});
        out[i] += a[0] + a[1];
    }
}

void add_powers(float* out, const Complex* x, size_t n)
{
    add_per_item(out, n, [=](auto at) { return at.load(x) * at.load(x); });
}

void combine(Complex* sum, float* power, const Complex* weights, const Complex* x,
             const Complex* channel, size_t n)
{
    add_per_item(power, n, [=](auto at) {
        const Floats weight = at.load(weights);
        at.store(sum, at.load(sum) + times_conj(at.load(x), weight));
        return weight * at.load(channel);
    });
}

void weigh_single(Complex* x, const float* trust, const float* precisions, size_t n)
{
    sweep(2 * n, [=](auto at) {
        const Floats t = at.load_per_item(trust);
        at.store(x, at.load(x) * (t * t * at.load_per_item(precisions)));
    });
}

void weigh_pair(Complex* x, Complex* y, const float* x_trust, const float* y_trust,
                const float* diagonal, const Complex* crossed, size_t n)
{
    sweep(2 * n, [=](auto at) {
        const Floats s = at.load_per_item(x_trust), t = at.load_per_item(y_trust);
        const Floats u = s * at.load(x), v = t * at.load(y), c = at.load(crossed);
        at.store(x, s * (u * at.load_per_item(diagonal) + times(v, c)));
        at.store(y, t * (v * at.load_per_item(diagonal + n) + times_conj(u, c)));
    });
}

/// For x ≤ 0, to a part in a thousand. Under −30 it reads as at −30, and so does NaN.
inline Floats exponential(Floats x)
{
    x = (x > -30.0f ? x : all(-30)) * 1.44269504f;
    const Floats whole = nearest(x), f = x - whole;
    const Floats power = 1 + f * (0.69314718f + f * (0.2422f + f * 0.0555f));
    return (Floats)((Ints)power + __builtin_convertvector(whole, Ints) * (1 << 23));
}

template <size_t levels>
void soft_symbols_of(Complex* means, Complex* variances, const Complex* x, const float* weights,
                     const Complex* known, RealRows priors, float step, bool real, size_t n)
{
    constexpr int points = 1 << levels;
    const Floats axes = pairs(1, real ? 0 : 1);
    sweep(2 * n, [=](auto at) {
        const Floats weight = at.load_per_item(weights), value = at.load(x);
        // What the priors add to each point, from the lowest up. Gray labels mirror at each level.
        Floats scores[points] = {};
        for (size_t level = levels, count = 1; priors.data && level-- > 0; count *= 2) {
            const Floats prior = at.load(priors.data + level * priors.stride);
            for (size_t i = 0; i < count; i++)
                scores[2 * count - 1 - i] = scores[i] + prior;
        }
        Floats best = all(-3e38f), total{}, mean{}, square{};
        for (int i = 0; i < points; i++) {
            const Floats distance = value - step * (2 * i + 1 - points);
            scores[i] -= weight * distance * distance;
            best = scores[i] > best ? scores[i] : best;
        }
        for (int i = 0; i < points; i++) {
            const float point = step * (2 * i + 1 - points);
            const Floats odds = exponential(scores[i] - best);
            total += odds, mean += point * odds, square += point * point * odds;
        }
        const Floats share = weight > 0 ? axes / total : Floats{}, given = at.load(known);
        const Ints is_known = powers(given) > 0;
        mean *= share;
        at.store(means, is_known ? given : mean);
        at.store(variances, is_known ? Floats{} : magnitude(square * share - mean * mean));
    });
}

void soft_symbols(Complex* means, Complex* variances, const Complex* x, const float* weights,
                  const Complex* known, RealRows priors, float step, bool real, size_t n)
{
    constexpr decltype(&soft_symbols_of<1>) by_levels[] = {soft_symbols_of<1>, soft_symbols_of<2>,
                                                           soft_symbols_of<3>, soft_symbols_of<4>};
    by_levels[priors.count - 1](means, variances, x, weights, known, priors, step, real, n);
}

} // namespace
} // namespace gr::ncgfdm
