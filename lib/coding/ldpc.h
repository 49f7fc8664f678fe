// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "simd/ops.h"

#include <functional>

namespace gr::ncgfdm
{

/// One block of a 5G NR LDPC code (TS 38.212, 5.3.2). It keeps no state between calls.
///
/// The decoder is layered offset min-sum, which approximates belief propagation. Its offsets and
/// limits assume true log-likelihood ratios, so unlike Viterbi's it needs the noise's level. Ratios
/// that are far too large all reach the limit, and a wrong bit then counts as much as a right one.
class Ldpc
{
public:
    /// `edges` holds (row, column, shift) in the order of the rows. Rows whose parity is never
    /// sent may be left out, down to four.
    Ldpc(Span<const int32_t> edges, size_t message_columns, size_t lifting);

    size_t lifting() const { return d_lifting; }
    size_t message_bits() const { return d_message_columns * d_lifting; }
    size_t code_bits() const { return (d_message_columns + d_rows.size() - 1) * d_lifting; }

    /// Fills in the parity after the message. Each byte is one bit.
    void encode(uint8_t* code) const;

    struct Outcome {
        bool accepted;
        float unsatisfied; ///< the share of the checks that failed in the last iteration
    };

    /// Layered min-sum, from log-likelihood ratios that are positive for 0. After each iteration
    /// `accept` sees the message in `code`, and may end the decoding. It also ends when it has
    /// stalled, unless it must `persist`. A block that is not accepted leaves in `extrinsic`,
    /// unless that is null, what the checks add to each ratio. It may be `ratios` itself.
    Outcome decode(const float* ratios, size_t iterations, bool persist,
                   const std::function<bool()>& accept, uint8_t* code,
                   float* extrinsic = nullptr) const;

private:
    struct Edge {
        size_t column, shift;
    };
    void add_shifted(const uint8_t* column, size_t shift, uint8_t* sum) const;

    size_t d_message_columns, d_lifting;
    std::vector<Edge> d_edges;
    std::vector<size_t> d_rows; // where each row's edges start, and where the last one's end
};

} // namespace gr::ncgfdm
