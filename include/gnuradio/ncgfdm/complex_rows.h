// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// A complex matrix with a few long rows, kept as real and imaginary rows for the vector code.
class ComplexRows
{
public:
    static constexpr size_t most_rows = 16;

    ComplexRows() = default;
    ComplexRows(Span<const Complex> values, size_t rows);

    size_t rows() const { return d_rows; }
    size_t columns() const { return d_columns; }
    const Complex* row(size_t r) const { return &d_values[r * d_columns]; }

    /// out[r] = Σ row(r)[i]* · x[i], for the rows from `first` on
    void project(const Complex* x, Complex* out, size_t first = 0) const;
    /// out[i] = Σ row(r)[i] · coefficients[r]
    void expand(const Complex* coefficients, Complex* out) const;

private:
    size_t d_rows = 0, d_columns = 0, d_stride = 0;
    Buffer<Complex> d_values;
    Buffer<float> d_parts;
};

} // namespace gr::ncgfdm
