// SPDX-License-Identifier: GPL-3.0-or-later
#include "crc.h"

#include "bits.h"

#include <array>

namespace gr::ncgfdm
{
namespace
{

constexpr uint32_t reflected_32 = 0xedb88320, polynomial_24b = 0x1800063;

constexpr uint32_t step_24(uint32_t state, uint32_t bit)
{
    state = state << 1 ^ bit << 24;
    return state >> 24 ? state ^ polynomial_24b : state;
}

template <class Step>
constexpr std::array<uint32_t, 256> byte_table(int shift, Step step)
{
    std::array<uint32_t, 256> table{};
    for (uint32_t byte = 0; byte < 256; byte++) {
        table[byte] = byte << shift;
        for (int i = 0; i < 8; i++)
            table[byte] = step(table[byte]);
    }
    return table;
}

constexpr auto table_32 = byte_table(0, [](uint32_t s) { return s >> 1 ^ (s & 1) * reflected_32; });
constexpr auto table_24 = byte_table(16, [](uint32_t s) { return step_24(s, 0); });

} // namespace

bool ends_in_crc32(Span<const uint8_t> message)
{
    uint32_t state = ~0u, stated = 0;
    for (size_t i = 0; i < message.size; i++) {
        if (i + 4 < message.size)
            state = state >> 8 ^ table_32[(state ^ message[i]) & 255];
        else
            stated = stated << 8 | message[i];
    }
    return ~state == stated;
}

uint32_t crc24b(Span<const uint8_t> bits)
{
    uint32_t state = 0;
    size_t i = 0;
    for (uint8_t byte; i + 8 <= bits.size; i += 8) {
        pack(bits.data + i, {&byte, 1});
        state = (state << 8 & 0xffffff) ^ table_24[state >> 16 ^ byte];
    }
    for (; i < bits.size; i++)
        state = step_24(state, bits[i]);
    return state;
}

} // namespace gr::ncgfdm
