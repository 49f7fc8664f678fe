// SPDX-License-Identifier: GPL-3.0-or-later
// One layer of min-sum decoding, with 16-bit beliefs.
#pragma once

#include "vector.h"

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

size_t update_checks(const CheckRow& row, int16_t* work, size_t n)
{
    const size_t degree = row.degree, padded = (n + check_lanes - 1) / check_lanes * check_lanes;
    int16_t* next = work;
    Words failed{};
    for (size_t at = 0; at < padded; at += word_lanes) {
        const int16_t* messages = row.messages + at * degree;
        Words least = Words{} + most_message, second = least, signs{}, parity{};
        for (size_t e = 0; e < degree; e++, next += word_lanes) {
            const Words belief = read_words(row.in[e] + at);
            const Words value = belief - read_words(messages + e * word_lanes);
            const Words size = value < 0 ? -value : value;
            store_words(next, value);
            second = lesser(second, greater(least, size)), least = lesser(least, size);
            signs ^= value, parity ^= belief;
        }
        failed -= parity >> 15;
        store_words(next, least), store_words(next + word_lanes, second);
        store_words(next + 2 * word_lanes, signs);
        next += 3 * word_lanes;
    }
    for (size_t at = 0; at < padded; at += word_lanes, work += (degree + 3) * word_lanes) {
        int16_t* messages = row.messages + at * degree;
        const int16_t* found = work + degree * word_lanes;
        const Words least = read_words(found), second = read_words(found + word_lanes),
                    signs = read_words(found + 2 * word_lanes);
        const Words crowding = greater(close_offset - ((second - least) >> 2), Words{});
        const Words to_others =
            greater(least - lesser(least_offset + crowding, least - (least >> 2)), Words{});
        const Words to_least = greater(second - second_offset, Words{});
        for (size_t e = 0; e < degree; e++) {
            const Words value = read_words(work + e * word_lanes), flip = (value ^ signs) >> 15;
            const Words size = (value < 0 ? -value : value) == least ? to_least : to_others;
            const Words message = (size ^ flip) - flip;
            store_words(messages + e * word_lanes, message);
            store_words(row.out[e] + at, value + message);
            store_words(row.out[e] + at + n, value + message);
        }
    }
    size_t count = 0;
    for (size_t i = 0; i < word_lanes; i++)
        count += failed[i];
    return count;
}

} // namespace
} // namespace gr::ncgfdm
