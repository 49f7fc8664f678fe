// SPDX-License-Identifier: GPL-3.0-or-later
#include "information.h"

#include "simd/ops.h"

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

void likeliest_symbols(Span<const Complex> symbols, Span<const float> weights,
                       Span<const Complex> known, Span<const float> priors,
                       const Constellation& constellation, Span<Complex> out)
{
    const size_t n = symbols.size;
    require(weights.size == n && known.size == n && out.size == n &&
                priors.size == 2 * constellation.levels * n,
            "symbols, weights, known symbols and priors must cover the same cells");
    Buffer<Complex> means(n);
    ops().soft_symbols(means.data(), out.data, symbols.data, weights.data, known.data,
                       {priors.data, constellation.levels, 2 * n}, constellation.step,
                       constellation.bits == 1, n);
    constellation.decide(means.data(), out.data, n);
    for (size_t i = 0; i < n; i++)
        out[i] = known[i] != Complex{} ? known[i] : weights[i] > 0 ? out[i] : 0;
}

} // namespace gr::ncgfdm
