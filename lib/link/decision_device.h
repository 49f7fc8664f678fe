// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/constellation.h>
#include <gnuradio/ncgfdm/grid.h>

namespace gr::ncgfdm
{

/// Says what a block most likely held: the known symbols, and the nearest points elsewhere.
///
/// The hard decisions also give each subsymbol's phase error. That estimate shrinks towards zero
/// once the error turns many points past their neighbours.
class DecisionDevice
{
public:
    /// Both arrays index the symbols of a block. `active` flags the subcarriers in use.
    DecisionDevice(const Grid& grid, Span<const uint8_t> active, Span<const int32_t> pilots);

    /// The block's first `count` symbols are known, and its pilots.
    void set_known(size_t count);
    const float* known() const { return d_known.data(); }
    const float* active() const { return d_active.data(); }

    /// Decides the block, and takes the phase noise of each subsymbol out of `symbols`.
    void decide(const Constellation& constellation, const Complex* reference, const float* weights,
                Complex* symbols);

    /// Adds the smooth signal of TD-NC-GFDM, which was sent with the symbols.
    void add(const Complex* smooth);

    const Complex* decisions() const { return d_decisions.data(); }

private:
    size_t d_width, d_count;
    Buffer<float> d_active, d_is_pilot, d_known;
    Buffer<Complex> d_decisions, d_scratch;
};

} // namespace gr::ncgfdm
