// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/transforms.h>

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{

// Each row of d_rows is followed by zeros, and the first is also preceded by some.
constexpr size_t margin = 8;

Spreader::Spreader(const Grid& grid)
    : d_grid(grid), d_down_columns(grid.subsymbols, Fft::forward, grid.subcarriers,
                                   grid.subcarriers, grid.stride),
      d_rows(margin + grid.cells())
{
}

void Spreader::operator()(const Complex* symbols, Complex* spectrum)
{
    const Grid& g = d_grid;
    const float scale = 1 / std::sqrt(float(g.subsymbols));
    d_down_columns(symbols, d_rows.data() + margin);
    for (size_t r = 0; r < g.subsymbols; r++) {
        const Complex* row = d_rows.data() + margin + r * g.stride;
        Complex* out = spectrum + r * g.stride;
        ops().blend(out, row, g.lower[r] * scale, row - 1, g.upper[r] * scale, g.stride);
        if (g.wraps()) {
            out[0] += out[g.subcarriers];
            out[g.subcarriers] = 0;
        }
    }
}

// The extra cache line in d_stride keeps the rows out of each other's cache sets.
BodyTransform::BodyTransform(const Grid& grid, Fft::Direction direction)
    : d_grid(grid), d_direction(direction), d_stride((grid.subsymbol_length + 15) / 8 * 8),
      d_along_row(grid.subsymbol_length, direction),
      d_down_columns(grid.subsymbols, direction, grid.subsymbol_length,
                     direction == Fft::inverse ? d_stride : grid.subsymbol_length,
                     direction == Fft::inverse ? grid.subsymbol_length : d_stride),
      d_twiddles(d_stride * grid.subsymbols), d_rows(d_twiddles.size()), d_row(d_stride)
{
    const int64_t n = grid.body_length();
    const float scale = 1 / std::sqrt(double(n));
    for (size_t r = 0; r < grid.subsymbols; r++) {
        const int64_t first_bin = grid.bin(r * grid.stride);
        for (size_t i = 0; i < grid.subsymbol_length; i++)
            d_twiddles[r * d_stride + i] =
                scale * root_of_unity(direction * first_bin * int64_t(i), n);
    }
}

void BodyTransform::operator()(const Complex* in, Complex* out)
{
    d_direction == Fft::inverse ? synthesise(in, out) : analyse(in, out);
}

void BodyTransform::synthesise(const Complex* spectrum, Complex* body)
{
    const Grid& g = d_grid;
    for (size_t r = 0; r < g.subsymbols; r++) {
        Complex* row = &d_rows[r * d_stride];
        std::copy_n(spectrum + r * g.stride, g.subcarriers + 1, d_row.begin());
        d_along_row(d_row.data(), row);
        ops().multiply(row, row, &d_twiddles[r * d_stride], g.subsymbol_length);
    }
    d_down_columns(d_rows.data(), body);
}

void BodyTransform::analyse(const Complex* body, Complex* spectrum)
{
    const Grid& g = d_grid;
    d_down_columns(body, d_rows.data());
    for (size_t r = 0; r < g.subsymbols; r++) {
        Complex* row = &d_rows[r * d_stride];
        ops().multiply(row, row, &d_twiddles[r * d_stride], g.subsymbol_length);
        d_along_row(row, d_row.data());
        if (g.wraps())
            d_row[g.subcarriers] = d_row[0];
        Complex* out = std::copy_n(d_row.data(), g.subcarriers + 1, spectrum + r * g.stride);
        std::fill(out, spectrum + (r + 1) * g.stride, Complex{});
    }
}

} // namespace gr::ncgfdm
