// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/codec.h>

#include "bits.h"
#include "convolutional.h"
#include "mapper.h"
#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{

// A clean inner bit gets 32. The limit keeps 16 steps plus the spread of the metrics in 16 bits.
constexpr float soft_scale = 32, soft_limit = 320;

} // namespace

Codec::Codec(size_t bytes, Span<const uint8_t> puncturing, Constellation constellation,
             Span<const int32_t> cells, size_t frame_cells)
    : d_bytes(bytes), d_steps(8 * bytes + (puncturing.size ? code_memory : 0)),
      d_coded(puncturing.size != 0)
{
    require(bytes <= (1u << 20), "the message is too large");
    auto mapper = std::make_shared<Mapper>(constellation, frame_cells, code_bits());
    mapper->check(cells);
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
    d_punctured = sent.size() < code_bits();

    for (size_t round = 0, next = 0; round < bits; round++) {
        size_t bit = round;
        for (const int32_t cell : cells) {
            mapper->place(cell, bit >= levels, bit >= levels ? bit - levels : bit, sent[next]);
            next = next + 1 < sent.size() ? next + 1 : 0;
            bit = bit + 1 < bits ? bit + 1 : 0;
        }
    }
    d_mapper = std::move(mapper);
}

uint8_t* Codec::code_of(Span<const uint8_t> message) const
{
    require(message.size == d_bytes, "the message has another length than the codec");
    uint8_t* code = scratch<uint8_t, Codec>(code_bits() + 1);
    if (d_coded) {
        uint8_t* input = scratch<uint8_t, Codec, 1>(code_memory + d_steps) + code_memory;
        std::fill_n(input - code_memory, code_memory + d_steps, 0);
        unpack(message, input);
        convolve(input, code, d_steps);
    } else {
        unpack(message, code);
    }
    return code;
}

void Codec::encode(Span<const uint8_t> message, Span<const uint8_t> scrambler, float amplitude,
                   Span<Complex> symbols) const
{
    d_mapper->check(scrambler.size, symbols.size);
    d_mapper->map(code_of(message), scrambler.data, amplitude, symbols.data);
}

void Codec::as_ratios(Span<const uint8_t> message, Span<const uint8_t> scrambler, float size,
                      Span<float> places) const
{
    d_mapper->check(scrambler.size, d_mapper->frame_cells());
    const uint8_t* code = code_of(message);
    float* ratios = scratch<float, Codec>(code_bits() + 1);
    std::transform(code, code + code_bits(), ratios,
                   [=](uint8_t bit) { return bit ? -size : size; });
    d_mapper->scatter(ratios, scrambler.data, places);
}

const float* Codec::soften(Span<const Complex> symbols, Span<const float> weights,
                           Span<const uint8_t> scrambler) const
{
    d_mapper->check(scrambler.size, std::min(symbols.size, weights.size));
    float* ratios = scratch<float, Codec>(code_bits());
    d_mapper->soften(symbols.data, weights.data, scrambler.data, ratios);
    return ratios;
}

void Codec::decode(Span<const Complex> symbols, Span<const float> weights,
                   Span<const uint8_t> scrambler, Span<uint8_t> message) const
{
    require(message.size == d_bytes, "the message has another length than the codec");
    const float* ratios = soften(symbols, weights, scrambler);
    uint8_t* bits = scratch<uint8_t, Codec>(d_steps);
    if (!d_coded) {
        std::transform(ratios, ratios + d_steps, bits, [](float ratio) { return ratio < 0; });
    } else if (d_punctured || !invert_if_clean(ratios, d_steps, bits)) {
        const size_t cells = d_mapper->frame_cells();
        float total = 1e-30f;
#pragma omp simd reduction(+ : total)
        for (size_t i = 0; i < cells; i++)
            total += weights[i];
        const float step = d_mapper->constellation().step;
        const float scale = soft_scale * cells / (total * d_repetition * 4 * step * step);
        int16_t* metrics = scratch<int16_t, Codec>(code_bits());
        ops().to_words(metrics, ratios, scale, soft_limit, code_bits());
        ops().viterbi(bits, metrics, metrics + d_steps, d_steps,
                      scratch<uint16_t, Codec>(4 * d_steps + 64));
    }
    pack(bits, message);
}

size_t Codec::list(Span<const Complex> symbols, Span<const float> weights,
                   Span<const uint8_t> scrambler, Span<const uint8_t> prefix,
                   Span<uint8_t> messages) const
{
    require(d_coded && d_bytes && messages.size % d_bytes == 0,
            "a list holds whole coded messages");
    const size_t room = messages.size / d_bytes * d_steps;
    uint8_t* bits = scratch<uint8_t, Codec>(room);
    const size_t count =
        likeliest_inputs(soften(symbols, weights, scrambler), d_steps, prefix, {bits, room});
    for (size_t i = 0; i < count; i++)
        pack(bits + i * d_steps, {messages.data + i * d_bytes, d_bytes});
    return count;
}

} // namespace gr::ncgfdm
