// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/complex_rows.h>

#include "simd/ops.h"

namespace gr::ncgfdm
{

// An odd number of cache lines between rows keeps them out of each other's cache sets.
ComplexRows::ComplexRows(Span<const Complex> values, size_t rows)
    : d_rows(rows), d_columns(rows ? values.size / rows : 0),
      d_stride(((d_columns + 15) / 16 | 1) * 16), d_values(copy_of(values))
{
    require(rows <= most_rows && rows * d_columns == values.size,
            "a matrix needs up to 16 rows of equal length");
    d_parts.resize(2 * rows * d_stride);
    for (size_t r = 0; r < rows; r++)
        for (size_t i = 0; i < d_columns; i++) {
            d_parts[2 * r * d_stride + i] = row(r)[i].real();
            d_parts[(2 * r + 1) * d_stride + i] = row(r)[i].imag();
        }
}

void ComplexRows::project(const Complex* x, Complex* out, size_t first) const
{
    require(first <= d_rows, "there is no such row");
    Complex sums[2 * most_rows];
    ops().project(sums + 2 * first,
                  {d_parts.data() + 2 * first * d_stride, 2 * (d_rows - first), d_stride}, x,
                  d_columns);
    for (size_t r = first; r < d_rows; r++)
        out[r] = sums[2 * r] - Complex(0, 1) * sums[2 * r + 1];
}

void ComplexRows::expand(const Complex* coefficients, Complex* out) const
{
    Complex both[2 * most_rows];
    for (size_t r = 0; r < d_rows; r++)
        both[2 * r] = coefficients[r], both[2 * r + 1] = Complex(0, 1) * coefficients[r];
    ops().expand(out, {d_parts.data(), 2 * d_rows, d_stride}, both, d_columns);
}

} // namespace gr::ncgfdm
