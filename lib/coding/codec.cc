// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/codec.h>

#include "simd/ops.h"

#include <algorithm>
#include <cstring>

namespace gr::ncgfdm
{
namespace
{

constexpr size_t memory = 6;

// A clean inner bit gets 32. The limit keeps 16 steps plus the spread of the metrics in 16 bits.
constexpr float soft_scale = 32, soft_limit = 320;

/// Working space that a thread keeps between calls.
template <class T, int which = 0>
T* scratch(size_t count)
{
    thread_local Buffer<T> space;
    if (space.size() < count)
        space.resize(count);
    return space.data();
}

// One multiplication moves eight bits between a byte and eight bytes, highest bit first.
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
constexpr uint64_t diagonal = 0x8040201008040201;

void unpack(Span<const uint8_t> bytes, uint8_t* bits)
{
    for (size_t i = 0; i < bytes.size; i++) {
        const uint64_t eight = (bytes[i] * diagonal >> 7) & 0x0101010101010101;
        std::memcpy(bits + 8 * i, &eight, 8);
    }
}

void pack(const uint8_t* bits, Span<uint8_t> bytes)
{
    for (size_t i = 0; i < bytes.size; i++) {
        uint64_t eight;
        std::memcpy(&eight, bits + 8 * i, 8);
        bytes[i] = eight * diagonal >> 56;
    }
}

void convolve(const uint8_t* __restrict u, uint8_t* __restrict out, ptrdiff_t steps)
{
    for (ptrdiff_t t = 0; t < steps; t++) {
        const uint8_t shared = u[t] ^ u[t - 2] ^ u[t - 3] ^ u[t - 6];
        out[t] = shared ^ u[t - 5];
        out[steps + t] = shared ^ u[t - 1];
    }
}

} // namespace

Codec::Codec(size_t bytes, Span<const uint8_t> puncturing, Constellation constellation,
             Span<const int32_t> cells, size_t frame_cells)
    : d_bytes(bytes), d_steps(8 * bytes + (puncturing.size ? memory : 0)),
      d_frame_cells(frame_cells), d_coded(puncturing.size != 0), d_constellation(constellation)
{
    require(bytes <= (1u << 20) && frame_cells <= (1u << 26),
            "the message or the frame is too large");
    for (const int32_t cell : cells)
        require(cell >= 0 && size_t(cell) < frame_cells, "a cell lies outside the frame");

    std::vector<uint32_t> sent;
    sent.reserve(code_bits());
    for (size_t i = 0, phase = 0; i < code_bits(); i++) {
        if (!d_coded)
            sent.push_back(i);
        else if (puncturing[phase])
            sent.push_back(i % 2 * d_steps + i / 2);
        phase = phase + 1 < puncturing.size ? phase + 1 : 0;
    }
    const size_t bits = constellation.bits, levels = constellation.levels;
    require(!sent.empty() && sent.size() <= cells.size * bits,
            "the message does not fit its cells");
    d_repetition = float(cells.size * bits) / sent.size();

    d_source.assign(levels * frame_cells * 2, code_bits());
    size_t offsets[8], next = 0;
    for (size_t bit = 0; bit < bits; bit++)
        offsets[bit] = bit % levels * frame_cells * 2 + bit / levels;
    for (size_t round = 0; round < bits; round++) {
        size_t bit = round;
        for (const int32_t cell : cells) {
            d_source[offsets[bit] + 2 * cell] = sent[next];
            next = next + 1 < sent.size() ? next + 1 : 0;
            bit = bit + 1 < bits ? bit + 1 : 0;
        }
    }
}

void Codec::check(size_t message, size_t scrambler, size_t symbols) const
{
    require(message == d_bytes, "the message has another length than the codec");
    require(scrambler >= d_source.size(), "the scrambler is too short");
    require(symbols >= d_frame_cells, "too few symbols for the frame");
}

void Codec::encode(Span<const uint8_t> message, Span<const uint8_t> scrambler, float amplitude,
                   Span<Complex> symbols) const
{
    check(message.size, scrambler.size, symbols.size);
    uint8_t* code = scratch<uint8_t>(code_bits() + 1);
    if (d_coded) {
        uint8_t* input = scratch<uint8_t, 1>(memory + d_steps) + memory;
        std::fill_n(input - memory, memory + d_steps, 0);
        unpack(message, input);
        convolve(input, code, d_steps);
    } else {
        unpack(message, code);
    }
    code[code_bits()] = 2; // marks the places that are not this message's

    const size_t plane = 2 * d_frame_cells, levels = d_constellation.levels;
    uint8_t* __restrict bits = scratch<uint8_t, 2>(plane);
    int8_t* __restrict value = scratch<int8_t>(plane);
    std::fill_n(value, plane, 0);
    for (size_t level = levels; level-- > 0;) {
        const uint32_t* source = &d_source[level * plane];
#pragma GCC unroll 8
        for (size_t i = 0; i < plane; i++)
            bits[i] = code[source[i]];
        const uint8_t* flip = &scrambler[level * plane];
        const int8_t boundary = 1 << (levels - 1 - level);
        for (size_t i = 0; i < plane; i++) {
            const int8_t distance = bits[i] == 2 ? 0 : boundary - value[i];
            value[i] = bits[i] == flip[i] ? distance : -distance;
        }
    }
    float* out = reinterpret_cast<float*>(symbols.data);
    const float step = amplitude * d_constellation.step;
    for (size_t i = 0; i < plane; i++)
        out[i] += step * value[i];
}

void Codec::decode(Span<const Complex> symbols, Span<const float> weights,
                   Span<const uint8_t> scrambler, Span<uint8_t> message) const
{
    check(message.size, scrambler.size, std::min(symbols.size, weights.size));
    const size_t places = d_source.size(), count = code_bits();
    float* __restrict soft = scratch<float>(places);
    ops().soft_bits(soft, symbols.data, weights.data, d_constellation.step, d_constellation.levels,
                    d_frame_cells);
    const uint8_t* flip = scrambler.data;
    for (size_t i = 0; i < places; i++)
        soft[i] *= 1 - 2 * flip[i];

    float* __restrict sums = scratch<float, 1>(count + 1);
    std::fill_n(sums, count + 1, 0.0f);
    const uint32_t* source = d_source.data();
#pragma GCC unroll 4
    for (size_t i = 0; i < places; i++)
        sums[source[i]] += soft[i];

    uint8_t* bits = scratch<uint8_t>(d_steps);
    if (!d_coded) {
        std::transform(sums, sums + count, bits, [](float sum) { return sum < 0; });
        return pack(bits, message);
    }
    float total = 1e-30f;
#pragma omp simd reduction(+ : total)
    for (size_t i = 0; i < d_frame_cells; i++)
        total += weights[i];
    const float scale = soft_scale * d_frame_cells / (total * d_repetition);
    Complex* paired = reinterpret_cast<Complex*>(sums);
    ops().condition(paired, paired, 0, scale, soft_limit, d_steps);
    int16_t* metrics = scratch<int16_t>(count);
    for (size_t i = 0; i < count; i++) // the offset turns truncation into rounding
        metrics[i] = int(sums[i] + (soft_limit + 0.5f)) - int(soft_limit);
    ops().viterbi(bits, metrics, metrics + d_steps, d_steps, scratch<uint16_t>(4 * d_steps + 64));
    pack(bits, message);
}

} // namespace gr::ncgfdm
