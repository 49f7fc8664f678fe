// SPDX-License-Identifier: GPL-3.0-or-later
// What the codes share: bits in bytes of their own, and working space.
#pragma once

#include <gnuradio/ncgfdm/types.h>

#include <cstring>

namespace gr::ncgfdm
{

/// Working space that a thread keeps between calls, one for each set of template arguments.
template <class T, class Owner, int which = 0>
T* scratch(size_t count)
{
    thread_local Buffer<T> space;
    if (space.size() < count)
        space.resize(count);
    return space.data();
}

// One multiplication moves eight bits between a byte and eight bytes, highest bit first.
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
constexpr uint64_t bit_diagonal = 0x8040201008040201;

inline void unpack(Span<const uint8_t> bytes, uint8_t* bits)
{
    for (size_t i = 0; i < bytes.size; i++) {
        const uint64_t eight = (bytes[i] * bit_diagonal >> 7) & 0x0101010101010101;
        std::memcpy(bits + 8 * i, &eight, 8);
    }
}

inline void pack(const uint8_t* bits, Span<uint8_t> bytes)
{
    for (size_t i = 0; i < bytes.size; i++) {
        uint64_t eight;
        std::memcpy(&eight, bits + 8 * i, 8);
        bytes[i] = eight * bit_diagonal >> 56;
    }
}

} // namespace gr::ncgfdm
