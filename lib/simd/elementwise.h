// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "vector.h"

namespace gr::ncgfdm
{
namespace
{

void multiply(Complex* out, const Complex* a, const Complex* b, size_t n)
{
    sweep(2 * n, [=](auto at) { at.store(out, times(at.load(a), at.load(b))); });
}

void multiply_conj(Complex* out, const Complex* a, const Complex* b, size_t n)
{
    sweep(2 * n, [=](auto at) { at.store(out, times_conj(at.load(a), at.load(b))); });
}

void blend(Complex* out, const Complex* a, float wa, const Complex* b, float wb, size_t n)
{
    sweep(2 * n, [=](auto at) { at.store(out, wa * at.load(a) + wb * at.load(b)); });
}

void weigh(Complex* out, const Complex* x, const float* weights, size_t n)
{
    sweep(2 * n, [=](auto at) { at.store(out, at.load(x) * at.load_per_item(weights)); });
}

void accumulate(Complex* out, const Complex* x, const Complex& gain, size_t n)
{
    const Floats re = all(parts(&gain)[0]), im = pairs(-parts(&gain)[1], parts(&gain)[1]);
    sweep(2 * n, [=](auto at) {
        const Floats v = at.load(x);
        at.store(out, at.load(out) + v * re + swapped(v) * im);
    });
}

void condition(Complex* out, const Complex* x, const Complex& offset, float scale, float limit,
               size_t n)
{
    const Floats centre = pairs(parts(&offset)[0], parts(&offset)[1]);
    sweep(2 * n, [=](auto at) { at.store(out, clamp((at.load(x) - centre) * scale, all(limit))); });
}

size_t copy_finite(Complex* out, const Complex* x, size_t n)
{
    Ints count{};
    sweep(2 * n, [&](auto at) {
        const Ints bits = (Ints)at.load(x), bad = (bits & 0x7f800000) == 0x7f800000;
        count -= bad;
        at.store(out, (Floats)(bits & ~bad));
    });
    size_t sum = 0;
    for (size_t i = 0; i < lanes; i++)
        sum += count[i];
    return sum;
}

bool slice(Complex* out, const Complex* x, float step, float top, bool real, size_t n)
{
    const Floats scale = pairs(step, real ? 0 : step);
    const float inverse = 1 / step;
    Ints changed{};
    sweep(2 * n, [&](auto at) {
        const Floats level = clamp(at.load(x) * inverse, all(top));
        const Floats point = (2 * nearest(0.5f * level - 0.5f) + 1) * scale;
        const Floats before = at.load(out);
        at.store(out, point);
        changed |= before != (at.count() == lanes ? point : at.load(out));
    });
    int32_t any = 0;
    for (size_t i = 0; i < lanes; i++)
        any |= changed[i];
    return any;
}

void soft_bits(float* out, const Complex* x, const float* weights, const uint8_t* flips, float step,
               size_t levels, size_t n)
{
    const float inverse = 1 / step, first_boundary = 1u << (levels - 1);
    sweep(2 * n, [=](auto at) {
        const Floats weight = 4 * step * step * at.load_per_item(weights);
        Floats distance = at.load(x) * inverse;
        float boundary = first_boundary;
        for (size_t level = 0; level < levels; level++, boundary /= 2) {
            const Ints signs = at.load_bytes(flips + level * 2 * n) << 31;
            at.store(out + level * 2 * n, (Floats)((Ints)(distance * weight) ^ signs));
            distance = boundary - magnitude(distance);
        }
    });
}

} // namespace
} // namespace gr::ncgfdm
