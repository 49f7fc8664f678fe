// SPDX-License-Identifier: GPL-3.0-or-later
// A product is split by the two halves of its factor, so the inner loops only add: they need no
// table, and every compiler vectorises them.
#include "erasure.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{

uint8_t doubled(uint8_t x) { return uint8_t(x + x) ^ (int8_t(x) < 0 ? 0x1d : 0); }

uint8_t product(uint8_t a, uint8_t b)
{
    uint8_t sum = 0;
    for (; b; b >>= 1, a = doubled(a))
        sum ^= b & 1 ? a : 0;
    return sum;
}

uint8_t inverse(uint8_t a)
{
    uint8_t b = 1;
    while (product(a, b) != 1)
        b++;
    return b;
}

void add(uint8_t* __restrict sum, const uint8_t* __restrict row, size_t n)
{
    for (size_t i = 0; i < n; i++)
        sum[i] ^= row[i];
}

/// A row times each low half of a byte, and then times each high half.
class Multiples
{
public:
    void set(const uint8_t* row, size_t n)
    {
        d_length = n;
        d_rows.assign(32 * n, 0);
        std::vector<uint8_t> power(row, row + n);
        for (size_t half = 0; half < 32; half += 16)
            for (size_t bit = 1; bit < 16; bit *= 2) {
                for (size_t below = 0; below < bit; below++) {
                    std::copy_n(at(half + below), n, at(half + bit + below));
                    add(at(half + bit + below), power.data(), n);
                }
                std::transform(power.begin(), power.end(), power.begin(), doubled);
            }
    }

    void add_to(uint8_t* __restrict sum, uint8_t factor)
    {
        const uint8_t *low = at(factor % 16), *high = at(16 + factor / 16);
        for (size_t i = 0, n = d_length; i < n; i++)
            sum[i] ^= low[i] ^ high[i];
    }

private:
    uint8_t* at(size_t index) { return d_rows.data() + index * d_length; }

    size_t d_length = 0;
    std::vector<uint8_t> d_rows;
};

} // namespace

void add_combination(Span<const uint8_t> factors, Span<const uint8_t> rows, Span<uint8_t> sum)
{
    const size_t n = sum.size;
    require(rows.size == factors.size * n, "give a row for each factor");
    std::vector<uint8_t> by_half(32 * n), total(n);
    for (size_t i = 0; i < factors.size; i++) {
        add(by_half.data() + factors[i] % 16 * n, rows.data + i * n, n);
        add(by_half.data() + (16 + factors[i] / 16) * n, rows.data + i * n, n);
    }
    for (size_t bit = 8; bit-- > 0;) { // Horner's rule
        std::transform(total.begin(), total.end(), total.begin(), doubled);
        for (size_t half = 0; half < 16; half++)
            if (half >> bit % 4 & 1)
                add(total.data(), by_half.data() + (bit / 4 * 16 + half) * n, n);
    }
    add(sum.data, total.data(), n);
}

bool eliminate(Span<uint8_t> rows, size_t width, size_t unknowns)
{
    require(width && unknowns <= width && rows.size % width == 0, "the rows must be whole");
    const size_t count = rows.size / width;
    Multiples multiples;
    for (size_t k = 0; k < unknowns; k++) {
        const auto from_k = [&](size_t row) { return rows.data + row * width + k; };
        const size_t n = width - k;
        size_t pivot = k;
        while (pivot < count && !*from_k(pivot))
            pivot++;
        if (pivot >= count)
            return false;
        if (pivot != k)
            std::swap_ranges(from_k(k), from_k(k) + n, from_k(pivot));
        const uint8_t scale = inverse(*from_k(k));
        multiples.set(from_k(k), n);
        std::fill_n(from_k(k), n, 0);
        for (size_t row = 0; row < count; row++)
            multiples.add_to(from_k(row), row == k ? scale : product(scale, *from_k(row)));
    }
    return true;
}

} // namespace gr::ncgfdm
