// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/grid.h>

namespace gr::ncgfdm
{

Grid::Grid(size_t k, size_t m, size_t length, size_t prefix, Span<const float> pulse)
    : subcarriers(k), subsymbols(m), subsymbol_length(length), cp_length(prefix),
      stride((k + 8) / 8 * 8)
{
    require(k > 0 && m > 0 && length >= k, "a grid needs 1 <= subcarriers <= subsymbol_length");
    require(length <= (1u << 24) / m, "a block may have 2^24 samples at most");
    require(prefix <= body_length(), "the prefix is longer than the block");
    require(pulse.size == 2 * m, "the pulse needs 2M bins");
    lower.assign(pulse.begin(), pulse.begin() + m);
    upper.assign(pulse.begin() + m, pulse.end());
}

int64_t Grid::bin(size_t cell) const
{
    const int64_t n = body_length(), column = cell % stride, row = cell / stride;
    const int64_t unwrapped = (column - 1 - int64_t(subcarriers / 2)) * int64_t(subsymbols) + row;
    return ((unwrapped + n / 2) % n + n) % n - n / 2;
}

Complex root_of_unity(int64_t numerator, int64_t denominator)
{
    return Complex(std::polar(1.0, two_pi * double(numerator % denominator) / denominator));
}

} // namespace gr::ncgfdm
