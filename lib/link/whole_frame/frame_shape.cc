// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame_shape.h"

#include <numeric>

namespace gr::ncgfdm
{

FrameShape::FrameShape(const Grid& g, Span<const uint8_t> in_use, Span<const int32_t> pilot_cells,
                       Span<const Complex> spectra)
    : grid(g), active(in_use.begin(), in_use.end()), pilots(pilot_cells.begin(), pilot_cells.end()),
      preamble(copy_of(spectra)), preamble_blocks(spectra.size / g.cells()), power(g.cells())
{
    require(active.size() == g.subcarriers && !pilots.empty(),
            "a block needs a flag for each subcarrier, and pilots");
    for (const int32_t symbol : pilots)
        require(symbol >= 0 && size_t(symbol) < g.symbols(), "a pilot lies outside the block");
    require(spectra.size == g.cells() || spectra.size == 2 * g.cells(),
            "a preamble has one block or two");
    spread_power(active.data(), power.data());
    total_power = std::accumulate(power.begin(), power.end(), 0.0f);
    require(total_power > 0, "no subcarrier is in use");
}

void FrameShape::spread_power(const float* subcarriers, float* cells) const
{
    const size_t count = grid.subcarriers;
    for (size_t r = 0; r < grid.subsymbols; r++) {
        const float lower = grid.lower[r] * grid.lower[r], upper = grid.upper[r] * grid.upper[r];
        float* __restrict row = cells + r * grid.stride;
        for (size_t k = 1; k < count; k++)
            row[k] = lower * subcarriers[k] + upper * subcarriers[k - 1];
        std::fill(row + count, row + grid.stride, 0.0f);
        row[0] = lower * subcarriers[0];
        row[grid.wraps() ? 0 : count] += upper * subcarriers[count - 1];
    }
}

} // namespace gr::ncgfdm
