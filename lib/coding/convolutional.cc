// SPDX-License-Identifier: GPL-3.0-or-later
#include "convolutional.h"

#include "bits.h"

#include <algorithm>
#include <queue>

namespace gr::ncgfdm
{
namespace
{

constexpr size_t states = 1 << code_memory;
constexpr float impossible = -1e30f;

/// The metric of each of the 128 registers, whose newest bit is the lowest.
struct Branches {
    Branches()
    {
        for (size_t r = 0; r < 2 * states; r++) {
            first[r] = __builtin_parity(r & 0155) ? -1 : 1;
            second[r] = __builtin_parity(r & 0117) ? -1 : 1;
        }
    }
    float first[2 * states], second[2 * states];
};

} // namespace

void convolve(const uint8_t* __restrict u, uint8_t* __restrict code, ptrdiff_t steps)
{
    for (ptrdiff_t t = 0; t < steps; t++) {
        const uint8_t shared = u[t] ^ u[t - 2] ^ u[t - 3] ^ u[t - 6];
        code[t] = shared ^ u[t - 5];
        code[steps + t] = shared ^ u[t - 1];
    }
}

// The generators g and h have (D² + D⁴)·g + (1 + D + D² + D³ + D⁴)·h = 1, which undoes the code.
bool invert_if_clean(const float* ratios, size_t steps, uint8_t* input)
{
    const ptrdiff_t count = steps, row = code_memory + count;
    uint8_t* __restrict a = scratch<uint8_t, Branches>(2 * row) + code_memory;
    std::fill_n(a - code_memory, code_memory, 0), std::fill_n(a + count, code_memory, 0);
    const uint8_t* b = a + row;
    for (ptrdiff_t half = 0; half < 2; half++)
        for (ptrdiff_t t = 0; t < count; t++)
            a[half * row + t] = ratios[half * count + t] < 0;
    uint8_t* __restrict u = scratch<uint8_t, Branches, 1>(row + 2 * count) + code_memory;
    std::fill_n(u - code_memory, code_memory, 0);
    for (ptrdiff_t t = 0; t < count; t++)
        u[t] = a[t - 2] ^ a[t - 4] ^ b[t] ^ b[t - 1] ^ b[t - 2] ^ b[t - 3] ^ b[t - 4];
    std::fill(u + count - code_memory, u + count, 0);
    uint8_t* again = u + count;
    convolve(u, again, count);
    std::copy_n(u, count, input);
    return std::equal(a, a + count, again) && std::equal(b, b + count, again + count);
}

// A forward pass finds the best metric into every state. With that as an exact estimate of what
// remains, a best-first search from the end meets the whole paths in order.
size_t likeliest_inputs(const float* ratios, size_t steps, Span<const uint8_t> prefix,
                        Span<uint8_t> bits)
{
    static const Branches signs;
    const auto branch = [&](size_t t, size_t r) {
        return signs.first[r] * ratios[t] + signs.second[r] * ratios[steps + t];
    };
    float* best = scratch<float, Branches>((steps + 1) * states);
    std::fill_n(best, states, impossible);
    best[0] = 0;
    for (size_t t = 0; t < steps; t++) {
        const float* __restrict from = best + t * states;
        float* __restrict to = best + (t + 1) * states;
        for (size_t i = 0; i < states / 2; i++) {
            const float metric = branch(t, 2 * i);
            to[2 * i] = std::max(from[i] + metric, from[i + states / 2] - metric);
            to[2 * i + 1] = std::max(from[i] - metric, from[i + states / 2] + metric);
        }
        for (size_t s = 0; t < prefix.size && s < states / 2; s++)
            to[2 * s + !prefix[t]] = impossible;
    }

    struct Turn { // where a path leaves an earlier one, going back
        float loss;
        uint32_t parent, step, state;
        bool operator<(const Turn& other) const { return loss > other.loss; }
    };
    std::priority_queue<Turn> turns;
    turns.push({0, 0, uint32_t(steps), 0});
    size_t found = 0;
    for (; (found + 1) * steps <= bits.size && !turns.empty(); found++) {
        const Turn turn = turns.top();
        turns.pop();
        uint8_t* path = bits.data + found * steps;
        const uint8_t* parent = bits.data + turn.parent * steps;
        std::copy(parent + turn.step, parent + steps, path + turn.step);
        for (uint32_t t = turn.step, state = turn.state; t-- > 0;) {
            path[t] = state & 1;
            const float low = best[t * states + state / 2] + branch(t, state);
            const float high = best[t * states + state / 2 + states / 2] - branch(t, state);
            state = state / 2 + (high > low) * states / 2;
            if (std::min(low, high) > impossible / 2)
                turns.push({turn.loss + std::abs(high - low), uint32_t(found), t,
                            state ^ uint32_t(states / 2)});
        }
    }
    return found;
}

} // namespace gr::ncgfdm
