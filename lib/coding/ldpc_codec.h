// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ldpc.h"
#include "mapper.h"

namespace gr::ncgfdm
{

/// Bytes to symbols and back with the LDPC code, for one size of message in one set of cells:
/// segmentation, rate matching and bit interleaving as in TS 38.212, 5.2.2 and 5.4.2.
/// A message ends in its CRC-32. It keeps no state between calls, so threads may share it.
class LdpcCodec
{
public:
    /// The message is cut into `blocks` blocks. `cells` lists the symbols to use out of
    /// `frame_cells`, in the order they are filled.
    LdpcCodec(size_t bytes, size_t blocks, const Ldpc& code, Constellation constellation,
              Span<const int32_t> cells, size_t frame_cells);

    /// Adds the message to its cells. `scrambler` has one bit in each byte.
    void encode(Span<const uint8_t> message, Span<const uint8_t> scrambler, float amplitude,
                Span<Complex> symbols) const;

    /// `weights` are inverse noise variances. Returns the largest share of failed checks in any
    /// block. It gives up at the first block that reaches `close`. After a failure `priors`, unless
    /// it is empty, holds what the code adds to each bit, as Mapper::scatter lays it out.
    float decode(Span<const Complex> symbols, Span<const float> weights,
                 Span<const uint8_t> scrambler, Span<uint8_t> message, float close,
                 Span<float> priors) const;

private:
    size_t d_bytes, d_blocks, d_share, d_filled; // a block's bits, without and with its CRC
    Ldpc d_code;
    Mapper d_mapper;
};

} // namespace gr::ncgfdm
