// SPDX-License-Identifier: GPL-3.0-or-later
// Gaussian noise by Box and Muller, from a keyed hash of each sample's position.
#pragma once

#include "phasors.h"

namespace gr::ncgfdm
{
namespace
{

using Hashes = uint32_t __attribute__((vector_size(vector_bytes)));

inline Hashes stir(Hashes h)
{
    h = (h ^ h >> 16) * 0x9e3779b1;
    h = (h ^ h >> 15) * 0x85ebca77;
    return h ^ h >> 16;
}

/// For positive, normal x. The series is that of 2·atanh, around a mantissa of 1.
inline Floats logarithm(Floats x)
{
    constexpr int32_t root_of_half = 0x3f3504f3;
    const Ints exponent = ((Ints)x - root_of_half) >> 23;
    const Floats mantissa = (Floats)((Ints)x - exponent * (1 << 23));
    const Floats y = (mantissa - 1) / (mantissa + 1), s = y * y;
    return 0.69314718f * __builtin_convertvector(exponent, Floats) +
           y * (2.0f + s * (2.0f / 3 + s * (2.0f / 5 + s * (2.0f / 7))));
}

void add_noise(Complex* out, float deviation, uint64_t key, uint32_t first, size_t n)
{
    const Hashes start =
        Hashes{BY_WIDTH(LIST(0, 1, 2, 3), LIST(0, 1, 2, 3, 4, 5, 6, 7))} + 2 * first;
    sweep(2 * n, [=](auto at) {
        const Hashes hash =
            stir(stir((start + uint32_t(at.offset)) ^ uint32_t(key)) + uint32_t(key >> 32));
        const Floats uniform =
            (__builtin_convertvector((Ints)(hash >> 1), Floats) + 0.5f) * 0x1p-31f;
        Floats radius = magnitude(logarithm(reals(uniform)));
        for (size_t i = 0; i < lanes; i++)
            radius[i] = __builtin_sqrtf(radius[i]);
        at.store(out, at.load(out) + deviation * radius * phasor(imags(uniform)));
    });
}

} // namespace
} // namespace gr::ncgfdm
