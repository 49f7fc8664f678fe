// SPDX-License-Identifier: GPL-3.0-or-later
// Linear algebra on rows of bytes, over GF(2⁸) with the polynomial x⁸ + x⁴ + x³ + x² + 1.
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// Adds Σ factors[i]·rows[i] to `sum`. Each row is as long as that.
void add_combination(Span<const uint8_t> factors, Span<const uint8_t> rows, Span<uint8_t> sum);

/// Gauss–Jordan elimination on rows of `width` bytes, whose first `unknowns` are their factors.
/// If those have full rank, it returns true, and row i ends in unknown i.
bool eliminate(Span<uint8_t> rows, size_t width, size_t unknowns);

} // namespace gr::ncgfdm
