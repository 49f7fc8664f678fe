// SPDX-License-Identifier: GPL-3.0-or-later
#include "mapper.h"

#include "bits.h"
#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{

Mapper::Mapper(Constellation constellation, size_t frame_cells, size_t code_bits)
    : d_constellation(constellation), d_frame_cells(frame_cells), d_code_bits(code_bits)
{
    require(frame_cells <= (1u << 26), "the frame is too large");
    d_source.assign(constellation.levels * frame_cells * 2, code_bits);
    d_first_place.assign(code_bits, d_source.size());
}

void Mapper::check(Span<const int32_t> cells) const
{
    for (const int32_t cell : cells)
        require(cell >= 0 && size_t(cell) < d_frame_cells, "a cell lies outside the frame");
}

void Mapper::check(size_t scrambler, size_t symbols) const
{
    require(scrambler >= d_source.size(), "the scrambler is too short");
    require(symbols >= d_frame_cells, "too few symbols for the frame");
}

void Mapper::map(uint8_t* code, const uint8_t* scrambler, float amplitude, Complex* symbols) const
{
    code[d_code_bits] = 2; // marks the places that are not this message's
    const size_t plane = 2 * d_frame_cells, levels = d_constellation.levels;
    uint8_t* __restrict bits = scratch<uint8_t, Mapper>(plane);
    int8_t* __restrict value = scratch<int8_t, Mapper>(plane);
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
    float* out = reinterpret_cast<float*>(symbols);
    const float step = amplitude * d_constellation.step;
    for (size_t i = 0; i < plane; i++)
        out[i] += step * value[i];
}

void Mapper::soften(const Complex* symbols, const float* weights, const uint8_t* scrambler,
                    float* __restrict ratios) const
{
    const size_t places = d_source.size();
    float* __restrict soft = scratch<float, Mapper>(places + 1);
    ops().soft_bits(soft, symbols, weights, scrambler, d_constellation.step, d_constellation.levels,
                    d_frame_cells);
    soft[places] = 0;
    const uint32_t* place = d_first_place.data();
#pragma GCC unroll 8
    for (size_t bit = 0; bit < d_code_bits; bit++)
        ratios[bit] = soft[place[bit]];
    for (const uint32_t at : d_further_places)
        ratios[d_source[at]] += soft[at];
}

void Mapper::scatter(float* ratios, const uint8_t* scrambler, Span<float> places) const
{
    require(places.size == d_source.size(), "give room for each bit of each cell");
    ratios[d_code_bits] = 0;
    for (size_t at = 0; at < places.size; at++)
        places[at] = ratios[d_source[at]] * (1 - 2 * scrambler[at]);
}

} // namespace gr::ncgfdm
