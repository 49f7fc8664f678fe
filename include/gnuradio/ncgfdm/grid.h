// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// The geometry of a block, and the order in which every kernel keeps its spectrum.
///
/// A spectrum has M rows of `stride` cells. The cell in row r and column c is the DFT bin
/// (c − 1 − K/2)·M + r. A pulse spans at most 2M bins, so in row r subcarrier k touches only
/// column k, with the weight lower[r], and column k + 1, with upper[r]. Columns past K are
/// padding. All transforms are unitary.
struct Grid {
    /// `pulse` holds the real, unit-energy pulse spectrum at the bins −M … M − 1.
    Grid(size_t subcarriers, size_t subsymbols, size_t subsymbol_length, size_t cp_length,
         Span<const float> pulse);

    size_t subcarriers;      ///< K
    size_t subsymbols;       ///< M
    size_t subsymbol_length; ///< K·J
    size_t cp_length;
    size_t stride;
    std::vector<float> lower, upper;

    size_t symbols() const { return subcarriers * subsymbols; }
    size_t body_length() const { return subsymbol_length * subsymbols; }
    size_t block_length() const { return body_length() + cp_length; }
    size_t cells() const { return stride * subsymbols; }
    /// Without oversampling, column K is column 0 again.
    bool wraps() const { return subsymbol_length == subcarriers; }
    /// The signed DFT bin of a cell.
    int64_t bin(size_t cell) const;
};

/// exp(j2π·numerator/denominator), reduced in integers so that large arguments lose nothing.
Complex root_of_unity(int64_t numerator, int64_t denominator);

} // namespace gr::ncgfdm
