// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "clock_tracker.h"

#include <gnuradio/ncgfdm/grid.h>

namespace gr::ncgfdm
{

/// A delay in samples and a phase in turns.
struct Skew {
    double delay = 0, turn = 0;

    void operator+=(Skew other) { delay += other.delay, turn += other.turn; }
    Skew operator-() const { return {-delay, -turn}; }
};

/// Takes a skew out of a spectrum in Grid order.
void remove_skew(const Grid& grid, Skew skew, Complex* spectrum);

/// Follows the carrier's phase from block to block, by the pilots.
///
/// A weighted least-squares fit gives each block's common phase error and its slope across the
/// band. The phase drives a second-order loop, and the slope the ClockTracker. It assumes that the
/// slope is a small angle, and slips a cycle if a block's phase is half a turn from its prediction.
class PhaseTracker
{
public:
    PhaseTracker(const Grid& grid, Span<const int32_t> pilots);

    /// `cfo` is in cycles a sample, and `phase` in turns at the middle of the preamble's body.
    void start(double cfo, double phase);
    void next_block();

    double cfo() const { return d_cfo; }
    /// In turns, at the middle of the block's body.
    double phase() const { return d_phase; }

    /// Takes the common phase and the slope that a delay makes out of a block's symbols, and
    /// returns both. `interference` is the power that disturbs the pilots beside the noise.
    Skew follow(const Complex* reference, const float* weights, float interference,
                ClockTracker& clock, Complex* symbols);

private:
    Grid d_grid;
    std::vector<int32_t> d_pilots;
    Buffer<float> d_frequencies;
    Buffer<Complex> d_turns;
    double d_cfo = 0, d_phase = 0;
    size_t d_blocks = 0;
};

/// Turns each stretch of `body` onto `expected`. That removes the interference between
/// subcarriers that fast phase noise makes. It is a data-aided, piecewise linear estimate, so it
/// needs nearly every symbol to be right, and misses what is faster than its stretches.
void remove_phase_noise(const Grid& grid, const Complex* expected, Complex* body);

} // namespace gr::ncgfdm
