// SPDX-License-Identifier: GPL-3.0-or-later
// Compiler vector types. The instruction set of the translation unit decides their width.
//
// Everything here has internal linkage and calls no inline function of the standard library:
// the linker could otherwise hand AVX2 code to a caller on a processor without it.
#pragma once

#include "ops.h"

namespace gr::ncgfdm
{
namespace
{

#ifdef __AVX2__
constexpr size_t vector_bytes = 32;
#define BY_WIDTH(narrow, wide) wide
#else
constexpr size_t vector_bytes = 16;
#define BY_WIDTH(narrow, wide) narrow
#endif
#define LIST(...) __VA_ARGS__

#ifdef __clang__
#define SHUFFLE(Index, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(Index, a, b, ...) __builtin_shuffle(a, b, Index{__VA_ARGS__})
#endif

using Floats = float __attribute__((vector_size(vector_bytes)));
using Ints = int32_t __attribute__((vector_size(vector_bytes)));
using Words = int16_t __attribute__((vector_size(vector_bytes)));
constexpr size_t lanes = vector_bytes / sizeof(float), word_lanes = vector_bytes / sizeof(int16_t);

inline const float* parts(const Complex* x) { return reinterpret_cast<const float*>(x); }
inline float* parts(Complex* x) { return reinterpret_cast<float*>(x); }

#define PERMUTATION(name, narrow, wide)                                                            \
    inline Floats name(Floats a, Floats b)                                                         \
    {                                                                                              \
        return SHUFFLE(Ints, a, b, BY_WIDTH(LIST narrow, LIST wide));                              \
    }
PERMUTATION(evens, (0, 2, 4, 6), (0, 2, 4, 6, 8, 10, 12, 14))
PERMUTATION(odds, (1, 3, 5, 7), (1, 3, 5, 7, 9, 11, 13, 15))
PERMUTATION(one_item_on, (2, 3, 4, 5), (2, 3, 4, 5, 6, 7, 8, 9))
PERMUTATION(zip_low, (0, 4, 1, 5), (0, 8, 1, 9, 2, 10, 3, 11))
PERMUTATION(zip_high, (2, 6, 3, 7), (4, 12, 5, 13, 6, 14, 7, 15))
#undef PERMUTATION

#define PERMUTATION(name, narrow, wide)                                                            \
    inline Floats name(Floats a) { return SHUFFLE(Ints, a, a, BY_WIDTH(LIST narrow, LIST wide)); }
PERMUTATION(swapped, (1, 0, 3, 2), (1, 0, 3, 2, 5, 4, 7, 6))
PERMUTATION(reals, (0, 0, 2, 2), (0, 0, 2, 2, 4, 4, 6, 6))
PERMUTATION(imags, (1, 1, 3, 3), (1, 1, 3, 3, 5, 5, 7, 7))
PERMUTATION(first_item, (0, 1, 0, 1), (0, 1, 0, 1, 0, 1, 0, 1))
PERMUTATION(next_item, (2, 3, 0, 1), (2, 3, 0, 1, 6, 7, 4, 5))
PERMUTATION(other_half, (0, 1, 2, 3), (4, 5, 6, 7, 0, 1, 2, 3))
PERMUTATION(doubled, (0, 0, 1, 1), (0, 0, 1, 1, 2, 2, 3, 3))
#undef PERMUTATION

inline Floats pairs(float re, float im)
{
    return Floats{BY_WIDTH(LIST(re, im, re, im), LIST(re, im, re, im, re, im, re, im))};
}
inline Floats all(float value) { return pairs(value, value); }
inline Floats magnitude(Floats a) { return (Floats)((Ints)a & 0x7fffffff); }
inline Floats times(Floats a, Floats b)
{
    return a * reals(b) + swapped(a) * imags(b) * pairs(-1, 1);
}
inline Floats times_conj(Floats a, Floats b)
{
    return a * reals(b) + swapped(a) * imags(b) * pairs(1, -1);
}

/// NaN becomes −limit.
inline Floats clamp(Floats a, Floats limit)
{
    a = a > -limit ? a : -limit;
    return a < limit ? a : limit;
}

/// For |a| < 2²²: adding 1.5·2²³ leaves no bit for a fraction.
inline Floats nearest(Floats a) { return (a + 12582912.0f) - 12582912.0f; }

inline float total(Floats a)
{
    float sum = 0;
    for (size_t i = 0; i < lanes; i++)
        sum += a[i];
    return sum;
}

/// The sum of the complex items, in each of them.
inline Floats folded(Floats a)
{
    a = BY_WIDTH(a, a + other_half(a));
    return a + next_item(a);
}

/// The power of each complex item, in both of its lanes.
inline Floats powers(Floats a) { return a * a + swapped(a * a); }

/// The sign of each lane, as a bit.
inline unsigned signs(Floats a)
{
#ifdef __AVX2__
    return __builtin_ia32_movmskps256(a);
#elif defined(__SSE__)
    return __builtin_ia32_movmskps(a);
#else
    const Ints bits = ((Ints)a < 0) & Ints{1, 2, 4, 8};
    return bits[0] | bits[1] | bits[2] | bits[3];
#endif
}

inline void store_item(Complex* out, Floats a)
{
    __builtin_memcpy(parts(out), &a, sizeof(Complex));
}

inline Floats read(const float* p, size_t count)
{
    Floats v{};
    __builtin_memcpy(&v, p, count * sizeof(float));
    return v;
}

/// The place of one vector in a sweep. The last may be short; its other lanes read as zero.
template <bool whole>
struct Cursor {
    size_t offset, left;

    size_t count() const { return whole ? lanes : left; }
    Floats load(const float* p) const { return read(p + offset, count()); }
    Floats load(const Complex* p) const { return load(parts(p)); }
    void store(float* p, Floats v) const
    {
        __builtin_memcpy(p + offset, &v, count() * sizeof(float));
    }
    void store(Complex* p, Floats v) const { store(parts(p), v); }

    /// One byte in each lane.
    Ints load_bytes(const uint8_t* p) const
    {
        int64_t packed = 0;
        __builtin_memcpy(&packed, p + offset, count());
        const int32_t low = packed;
#ifdef __AVX2__
        const int32_t high = packed >> 32;
        return (Ints{low, low, low, low, high, high, high, high} >>
                Ints{0, 8, 16, 24, 0, 8, 16, 24}) &
               255;
#else
        return Ints{low, low >> 8, low >> 16, low >> 24} & 255;
#endif
    }

    /// One float for each complex item, repeated for both of its parts.
    Floats load_per_item(const float* p) const
    {
#ifdef __AVX2__
        if constexpr (whole) { // built from a half vector: through memory it would stall
            using Half = float __attribute__((vector_size(16)));
            Half h;
            __builtin_memcpy(&h, p + offset / 2, sizeof h);
            return doubled(Floats{h[0], h[1], h[2], h[3], 0, 0, 0, 0});
        }
#endif
        return doubled(read(p + offset / 2, count() / 2));
    }
};

template <class Body>
inline void sweep(size_t floats, Body body)
{
    size_t i = 0;
    for (; i + lanes <= floats; i += lanes)
        body(Cursor<true>{i, lanes});
    if (i < floats)
        body(Cursor<false>{i, floats - i});
}

} // namespace
} // namespace gr::ncgfdm
