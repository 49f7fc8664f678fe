// SPDX-License-Identifier: GPL-3.0-or-later
#include "information.h"

#include <algorithm>

namespace gr::ncgfdm
{

float effective_snr(Span<const Complex> symbols, Span<const float> weights,
                    Span<const Complex> known, Span<const int32_t> pilots, size_t block_symbols,
                    float points)
{
    require(block_symbols && symbols.size && symbols.size % block_symbols == 0 &&
                weights.size == symbols.size && known.size == symbols.size && pilots.size,
            "symbols, weights and known symbols must cover the same whole blocks");
    for (const int32_t cell : pilots)
        require(cell >= 0 && size_t(cell) < block_symbols, "a pilot lies outside the block");
    const float by_chance = pilots.size + std::sqrt(float(pilots.size));
    double bits = 0, product = 1;
    for (size_t first = 0; first < symbols.size; first += block_symbols) {
        float error = 0;
        for (const int32_t cell : pilots)
            error += weights[first + cell] * std::norm(symbols[first + cell] - known[first + cell]);
        const float scale = 1 / std::max(error / by_chance, 1.0f);
        for (const int32_t cell : pilots) {
            const float snr = scale * weights[first + cell];
            product *= (1 + snr) / (1 + snr / points);
            if (product > 1e200)
                bits += std::log2(product), product = 1;
        }
    }
    const double told =
        std::exp2((bits + std::log2(product)) / (symbols.size / block_symbols * pilots.size));
    return (told - 1) / std::max(1 - told / points, 1e-9);
}

} // namespace gr::ncgfdm
