// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/constellation.h>

#include "simd/ops.h"

namespace gr::ncgfdm
{

Constellation::Constellation(size_t bits_per_symbol) : bits(bits_per_symbol), levels((bits + 1) / 2)
{
    require(bits == 1 || (bits % 2 == 0 && bits >= 2 && bits <= 8),
            "a symbol carries 1, 2, 4, 6 or 8 bits");
    step = bits == 1 ? 1 : std::sqrt(1.5 / ((1 << bits) - 1));
}

bool Constellation::decide(const Complex* symbols, Complex* decisions, size_t count) const
{
    return ops().slice(decisions, symbols, step, (1 << levels) - 1, bits == 1, count);
}

} // namespace gr::ncgfdm
