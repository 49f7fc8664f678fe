// SPDX-License-Identifier: GPL-3.0-or-later
// Viterbi decoding of the k = 7, (133, 171) code, with 16-bit metrics.
//
// A state is the last six input bits, the newest lowest. States i and i + 32 lead to 2i and
// 2i + 1. Both generators tap both ends of the register, so one metric serves each butterfly.
#pragma once

#include "vector.h"

namespace gr::ncgfdm
{
namespace
{

using Bits = uint16_t __attribute__((vector_size(vector_bytes)));
constexpr size_t half = 32 / word_lanes; // vectors for half of the states

void viterbi(uint8_t* bits, const int16_t* first, const int16_t* second, size_t steps,
             uint16_t* decisions)
{
    Words first_sign[half], second_sign[half], metric[2 * half];
    for (size_t i = 0; i < 32; i++) { // the generators with the newest bit lowest
        first_sign[i / word_lanes][i % word_lanes] = __builtin_parity(2 * i & 0155) ? -1 : 1;
        second_sign[i / word_lanes][i % word_lanes] = __builtin_parity(2 * i & 0117) ? -1 : 1;
    }
    for (Words& m : metric)
        m = Words{} - 8192;
    metric[0][0] = 0;

    // Each lane gathers its own decisions for 16 steps, so no step has to pack bits.
    for (size_t start = 0; start < steps; start += 16) {
        Bits history[2 * half] = {};
        const size_t end = start + 16 < steps ? start + 16 : steps;
        for (size_t t = start; t < end; t++) {
            Words next[2 * half];
#pragma GCC unroll 4
            for (size_t v = 0; v < half; v++) {
                const Words branch = first_sign[v] * first[t] + second_sign[v] * second[t];
                const Words low0 = metric[v] + branch, high0 = metric[half + v] - branch;
                const Words low1 = metric[v] - branch, high1 = metric[half + v] + branch;
                history[v] += history[v] - (Bits)(high0 > low0);
                history[half + v] += history[half + v] - (Bits)(high1 > low1);
                const Words zero = high0 < low0 ? low0 : high0, one = high1 < low1 ? low1 : high1;
                next[2 * v] =
                    SHUFFLE(Words, zero, one,
                            BY_WIDTH(LIST(0, 8, 1, 9, 2, 10, 3, 11),
                                     LIST(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23)));
                next[2 * v + 1] = SHUFFLE(
                    Words, zero, one,
                    BY_WIDTH(LIST(4, 12, 5, 13, 6, 14, 7, 15),
                             LIST(8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31)));
            }
#pragma GCC unroll 8
            for (size_t v = 0; v < 2 * half; v++)
                metric[v] = next[v];
        }
        const int16_t reference = metric[0][0];
#pragma GCC unroll 8
        for (size_t v = 0; v < 2 * half; v++) {
            metric[v] -= reference;
            const Bits aligned = history[v] << int(start + 16 - end);
            __builtin_memcpy(decisions + start * 4 + v * word_lanes, &aligned, vector_bytes);
        }
    }

    unsigned state = 0; // the tail bits end there
    for (size_t t = steps; t-- > 0;) {
        const unsigned word = decisions[t / 16 * 64 + (state & 1) * 32 + state / 2];
        bits[t] = state & 1;
        state = state / 2 | (word >> (15 - t % 16) & 1) << 5;
    }
}

} // namespace
} // namespace gr::ncgfdm
