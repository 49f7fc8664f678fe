// SPDX-License-Identifier: GPL-3.0-or-later
#include "phase_tracker.h"

#include "simd/ops.h"

namespace gr::ncgfdm
{
namespace
{
// The preamble's estimate of the offset is worth half a block's. Later blocks are averaged in,
// down to a gain that still follows an oscillator's wander.
constexpr double preamble_worth = 0.5, least_cfo_gain = 0.1;
// A phase from fewer symbols adds more noise than it removes.
constexpr size_t fewest_symbols = 24, most_stretches = 16;

double frequency_of(const Grid& grid, size_t subcarrier)
{
    return (double(subcarrier) - double(grid.subcarriers / 2)) / grid.subsymbol_length;
}
} // namespace

void remove_skew(const Grid& g, Skew skew, Complex* spectrum)
{
    const double step = skew.delay / g.subsymbol_length;
    const double start = skew.delay * frequency_of(g, 0) - step - skew.turn;
    for (size_t r = 0; r < g.subsymbols; r++) {
        Complex* row = spectrum + r * g.stride;
        ops().rotate(row, row, start + r * step / g.subsymbols, step, g.stride);
    }
}

PhaseTracker::PhaseTracker(const Grid& grid, Span<const int32_t> pilots)
    : d_grid(grid), d_pilots(pilots.begin(), pilots.end())
{
    for (const int32_t cell : pilots)
        d_frequencies.push_back(frequency_of(grid, cell % grid.subcarriers));
}

void PhaseTracker::start(double cfo, double phase) { d_cfo = cfo, d_phase = phase, d_blocks = 0; }

void PhaseTracker::next_block()
{
    d_phase = std::remainder(d_phase + d_cfo * d_grid.block_length(), 1.0);
    d_blocks++;
}

Skew PhaseTracker::follow(const Complex* reference, const float* weights, float interference,
                          ClockTracker& clock, Complex* symbols)
{
    Complex sum, moment;
    float total = 1e-20f, centre = 0, spread = 0;
    for (size_t i = 0; i < d_pilots.size(); i++) {
        const int32_t cell = d_pilots[i];
        const float weight = weights[cell] / (1 + interference * weights[cell]),
                    f = d_frequencies[i];
        const Complex match = weight * symbols[cell] * std::conj(reference[cell]);
        sum += match, moment += f * match;
        total += weight, centre += weight * f, spread += weight * f * f;
    }
    if (!(std::norm(sum) > 1e-30f && std::isfinite(std::norm(sum))))
        return {};
    centre /= total;
    spread -= centre * centre * total;

    Skew skew;
    if (spread > 1e-12f) {
        const double slope = (moment * std::conj(sum)).imag() / std::abs(sum) / spread;
        skew.delay = clock.correct(-slope / two_pi, 1 / (2 * two_pi * two_pi * spread));
    }
    skew.turn = std::arg(sum) / two_pi + centre * skew.delay;
    d_phase += skew.turn;
    d_cfo += skew.turn / d_grid.block_length() *
             std::max(1 / (d_blocks + preamble_worth), least_cfo_gain);

    const size_t width = d_grid.subcarriers;
    d_turns.assign(width, 1);
    ops().rotate(d_turns.data(), d_turns.data(), skew.delay * frequency_of(d_grid, 0) - skew.turn,
                 skew.delay / d_grid.subsymbol_length, width);
    for (size_t m = 0; m < d_grid.subsymbols; m++)
        ops().multiply(symbols + m * width, symbols + m * width, d_turns.data(), width);
    return skew;
}

void remove_phase_noise(const Grid& grid, const Complex* expected, Complex* body)
{
    const size_t stretches = std::clamp<size_t>(grid.symbols() / fewest_symbols, 1, most_stretches),
                 n = grid.body_length();
    double turns[most_stretches];
    for (size_t s = 0; s < stretches; s++) {
        const size_t first = s * n / stretches;
        Complex match;
        ops().dot(match, body + first, expected + first, (s + 1) * n / stretches - first);
        turns[s] =
            match.real() > 0 && std::isnormal(std::norm(match)) ? std::arg(match) / two_pi : 0;
    }
    // Straight lines between the middles of the stretches, and level beyond the outermost.
    for (size_t s = 0, first = 0; s <= stretches; s++) {
        const size_t end = std::min((2 * s + 1) * n / (2 * stretches), n);
        const double from = turns[s ? s - 1 : 0], to = turns[std::min(s, stretches - 1)];
        ops().rotate(body + first, body + first, -from,
                     (from - to) / std::max<size_t>(end - first, 1), end - first);
        first = end;
    }
}

} // namespace gr::ncgfdm
