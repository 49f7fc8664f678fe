// SPDX-License-Identifier: GPL-3.0-or-later
#include "ldpc_codec.h"

#include "bits.h"
#include "crc.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{

constexpr size_t crc_bits = 24, punctured_columns = 2, most_iterations = 36;
constexpr float certain = 1e3f, decoded = 30; // a filler bit, and one whose block has passed

} // namespace

LdpcCodec::LdpcCodec(size_t bytes, size_t blocks, const Ldpc& code, Constellation constellation,
                     Span<const int32_t> cells, size_t frame_cells)
    : d_bytes(bytes), d_blocks(std::clamp<size_t>(blocks, 1, 1024)),
      d_share((8 * bytes + d_blocks - 1) / d_blocks), d_filled(d_share + (blocks > 1) * crc_bits),
      d_code(code), d_mapper(constellation, frame_cells, d_blocks * code.code_bits())
{
    const size_t first = punctured_columns * code.lifting(), bits = constellation.bits;
    require(blocks == d_blocks && bytes > 4 && first < d_filled &&
                d_filled <= code.message_bits() && cells.size >= blocks,
            "the message does not fit its blocks");
    d_mapper.check(cells);
    const int32_t* cell = cells.data;
    for (size_t block = 0; block < blocks; block++) {
        const size_t count = (cells.size + block) / blocks; // the later blocks get the spare cells
        for (size_t place = 0, bit = first; place < bits; place++)
            for (size_t j = 0; j < count; j++) {
                d_mapper.place(cell[j], place % 2, place / 2, block * code.code_bits() + bit);
                bit = bit + 1 == d_filled ? code.message_bits() : bit + 1;
                bit = bit == code.code_bits() ? first : bit;
            }
        cell += count;
    }
}

void LdpcCodec::encode(Span<const uint8_t> message, Span<const uint8_t> scrambler, float amplitude,
                       Span<Complex> symbols) const
{
    require(message.size == d_bytes, "the message has another length than the codec");
    d_mapper.check(scrambler.size, symbols.size);
    uint8_t* bits = scratch<uint8_t, LdpcCodec>(d_blocks * d_share);
    uint8_t* code = scratch<uint8_t, LdpcCodec, 1>(d_blocks * d_code.code_bits() + 1);
    unpack(message, bits);
    std::fill(bits + 8 * d_bytes, bits + d_blocks * d_share, 0);
    for (size_t b = 0; b < d_blocks; b++) {
        uint8_t* block = code + b * d_code.code_bits();
        std::fill(std::copy_n(bits + b * d_share, d_share, block), block + d_code.message_bits(),
                  0);
        const uint32_t crc = d_blocks > 1 ? crc24b({block, d_share}) : 0;
        for (size_t i = d_share; i < d_filled; i++)
            block[i] = crc >> (d_filled - 1 - i) & 1;
        d_code.encode(block);
    }
    d_mapper.map(code, scrambler.data, amplitude, symbols.data);
}

float LdpcCodec::decode(Span<const Complex> symbols, Span<const float> weights,
                        Span<const uint8_t> scrambler, Span<uint8_t> message, float close,
                        Span<float> priors) const
{
    require(message.size == d_bytes, "the message has another length than the codec");
    d_mapper.check(scrambler.size, std::min(symbols.size, weights.size));
    const size_t length = d_code.code_bits();
    float* ratios = scratch<float, LdpcCodec>(d_blocks * length + 1);
    uint8_t* bits = scratch<uint8_t, LdpcCodec>(d_blocks * d_share);
    uint8_t* code = scratch<uint8_t, LdpcCodec, 1>(d_blocks * length + 1);
    d_mapper.soften(symbols.data, weights.data, scrambler.data, ratios);

    float worst = 0;
    std::vector<size_t> accepted;
    size_t b = 0;
    for (; b < d_blocks && worst < close; b++) {
        uint8_t* block = code + b * length;
        std::fill(ratios + b * length + d_filled, ratios + b * length + d_code.message_bits(),
                  certain);
        const auto is_whole = [&] {
            if (d_blocks > 1)
                return crc24b({block, d_filled}) == 0;
            pack(block, message);
            return ends_in_crc32({message.data, message.size});
        };
        const auto outcome = d_code.decode(ratios + b * length, most_iterations, false, is_whole,
                                           block, priors.size ? ratios + b * length : nullptr);
        if (outcome.accepted)
            accepted.push_back(b);
        else
            worst = std::max({worst, outcome.unsatisfied, 1e-6f});
        std::copy_n(block, d_share, bits + b * d_share);
    }
    if (worst < close)
        pack(bits, message);
    if (worst > 0 && priors.size) {
        std::fill(ratios + b * length, ratios + d_blocks * length, 0.0f);
        for (const size_t block : accepted) {
            d_code.encode(code + block * length);
            for (size_t i = block * length; i < (block + 1) * length; i++)
                ratios[i] = code[i] ? -decoded : decoded;
        }
        d_mapper.scatter(ratios, scrambler.data, priors);
    }
    return worst;
}

} // namespace gr::ncgfdm
