// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// BPSK or square Gray QAM, at unit power. Each axis holds odd multiples of `step`.
struct Constellation {
    explicit Constellation(size_t bits_per_symbol);

    size_t bits;
    size_t levels; ///< bits on each axis
    float step;

    /// The nearest points (Eq. 30). Returns whether any differs from what `decisions` held.
    bool decide(const Complex* symbols, Complex* decisions, size_t count) const;
};

} // namespace gr::ncgfdm
