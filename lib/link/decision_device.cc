// SPDX-License-Identifier: GPL-3.0-or-later
#include "decision_device.h"

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{
// A phase from fewer symbols adds more noise than it removes.
constexpr size_t fewest_symbols = 16;
} // namespace

DecisionDevice::DecisionDevice(const Grid& grid, Span<const uint8_t> active,
                               Span<const int32_t> pilots)
    : d_width(grid.subcarriers), d_count(grid.symbols()), d_active(active.begin(), active.end()),
      d_is_pilot(d_count), d_known(d_count), d_decisions(d_count), d_scratch(d_count)
{
    require(active.size == d_count && pilots.size > 0,
            "a block needs a flag for each symbol, and pilots");
    for (const int32_t cell : pilots) {
        require(cell >= 0 && size_t(cell) < d_count, "a pilot lies outside the block");
        d_is_pilot[cell] = 1;
    }
}

void DecisionDevice::set_known(size_t count)
{
    std::fill_n(d_known.begin(), count, 1.0f);
    std::copy(d_is_pilot.begin() + count, d_is_pilot.end(), d_known.begin() + count);
}

void DecisionDevice::decide(const Constellation& constellation, const Complex* reference,
                            const float* weights, Complex* symbols)
{
    Complex *decisions = d_decisions.data(), *scratch = d_scratch.data();
    constellation.decide(symbols, decisions, d_count);
    ops().blend(scratch, reference, 1, decisions, -1, d_count);
    ops().weigh(scratch, scratch, d_known.data(), d_count);
    ops().blend(decisions, decisions, 1, scratch, 1, d_count);
    ops().weigh(decisions, decisions, d_active.data(), d_count);

    ops().weigh(scratch, decisions, weights, d_count);
    for (size_t first = 0; d_width >= fewest_symbols && first < d_count; first += d_width) {
        Complex *row = symbols + first, match;
        ops().dot(match, row, scratch + first, d_width);
        if (match.real() > 0 && std::isnormal(std::norm(match)))
            ops().accumulate(row, row, std::conj(match) / std::sqrt(std::norm(match)) - 1.0f,
                             d_width);
    }
}

void DecisionDevice::add(const Complex* smooth)
{
    ops().weigh(d_scratch.data(), smooth, d_active.data(), d_count);
    ops().blend(d_decisions.data(), d_decisions.data(), 1, d_scratch.data(), 1, d_count);
}

} // namespace gr::ncgfdm
