// SPDX-License-Identifier: GPL-3.0-or-later
// One layer of min-sum decoding, with 16-bit beliefs.
#pragma once

#include "vector.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace gr::ncgfdm
{
namespace
{

inline Words read_words(const int16_t* p)
{
    Words v;
    __builtin_memcpy(&v, p, vector_bytes);
    return v;
}

inline void store_words(int16_t* p, Words v) { __builtin_memcpy(p, &v, vector_bytes); }
inline Words size_of(Words a)
{
#ifdef __AVX2__
    return (Words)_mm256_abs_epi16((__m256i)a);
#else
    return a > -a ? a : -a;
#endif
}

inline Words lesser(Words a, Words b) { return a < b ? a : b; }
inline Words greater(Words a, Words b) { return a > b ? a : b; }

void to_words(int16_t* out, const float* x, float scale, float limit, size_t n)
{
    using Narrow = int16_t __attribute__((vector_size(vector_bytes / 2)));
    sweep(n, [=](auto at) {
        const Ints whole =
            __builtin_convertvector(nearest(clamp(scale * at.load(x), all(limit))), Ints);
        const Narrow narrow = __builtin_convertvector(whole, Narrow);
        __builtin_memcpy(out + at.offset, &narrow, at.count() * sizeof(int16_t));
    });
}

// The least magnitude overstates a check's message, most when the next least is close to it. The
// offsets are a straight-line fit to the exact rule, in sixteenths of a nat.
constexpr int16_t least_offset = 3, close_offset = 8, second_offset = 4, most_message = 400;

template <size_t degree>
size_t update_checks_of(const CheckRow& given, size_t n)
{
    const CheckRow row = given; // a copy, which no store can be taken to change
    const size_t padded = (n + check_lanes - 1) / check_lanes * check_lanes;
    Words failed{};
    for (size_t at = 0; at < padded; at += word_lanes) {
        int16_t* messages = row.messages + at * degree;
        Words values[degree], least = Words{} + most_message, second = least, signs{}, parity{};
#pragma GCC unroll 19
        for (size_t e = 0; e < degree; e++) {
            const Words belief = read_words(row.in[e] + at);
            values[e] = belief - read_words(messages + e * word_lanes);
            const Words size = size_of(values[e]);
            second = lesser(second, greater(least, size)), least = lesser(least, size);
            signs ^= values[e], parity ^= belief;
        }
        failed -= parity >> 15;
        const Words crowding = greater(close_offset - ((second - least) >> 2), Words{});
        const Words to_others = least - lesser(least_offset + crowding, least - (least >> 2));
        const Words to_least = greater(second - second_offset, Words{});
#pragma GCC unroll 19
        for (size_t e = 0; e < degree; e++) {
            const Words flip = (values[e] ^ signs) >> 15;
            const Words size = to_others ^ ((size_of(values[e]) == least) & (to_least ^ to_others));
            const Words message = (size ^ flip) - flip;
            store_words(messages + e * word_lanes, message);
            store_words(row.out[e] + at, values[e] + message);
            store_words(row.out[e] + at + n, values[e] + message);
        }
    }
    size_t count = 0;
    for (size_t i = 0; i < word_lanes; i++)
        count += failed[i];
    return count;
}

/// Each degree of the two base graphs has a loop of its own, whose values stay in registers.
template <size_t degree = 3>
size_t update_checks(const CheckRow& row, size_t n)
{
    if constexpr (degree < 11)
        return row.degree == degree ? update_checks_of<degree>(row, n)
                                    : update_checks<degree + 1>(row, n);
    return update_checks_of<most_check_degree>(row, n);
}

} // namespace
} // namespace gr::ncgfdm
