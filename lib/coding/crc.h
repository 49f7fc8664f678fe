// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// Whether the last four bytes are zlib's CRC-32 of the rest, highest byte first.
bool ends_in_crc32(Span<const uint8_t> message);

/// CRC24B of TS 38.212, of bits in bytes of their own. It is 0 for bits that end in theirs.
uint32_t crc24b(Span<const uint8_t> bits);

} // namespace gr::ncgfdm
