// SPDX-License-Identifier: GPL-3.0-or-later
// The steps between symbols, a spectrum in Grid order, and samples.
//
// The N-point transform is split into M transforms of K·J points, a twiddle, and M-point
// transforms down the columns. That is as fast as FFTW's own plan and needs no reordering.
#pragma once

#include <gnuradio/ncgfdm/fft.h>
#include <gnuradio/ncgfdm/grid.h>

namespace gr::ncgfdm
{

/// K·M symbols to their spectrum (Eq. 22).
class Spreader
{
public:
    explicit Spreader(const Grid& grid);
    void operator()(const Complex* symbols, Complex* spectrum);

private:
    Grid d_grid;
    Fft d_down_columns;
    Buffer<Complex> d_rows;
};

/// Between a spectrum and the N samples of a block's body, in the direction it is built for.
class BodyTransform
{
public:
    BodyTransform(const Grid& grid, Fft::Direction direction);
    /// Spectrum to samples if inverse, samples to spectrum if forward.
    void operator()(const Complex* in, Complex* out);

private:
    void synthesise(const Complex* spectrum, Complex* body);
    void analyse(const Complex* body, Complex* spectrum);

    Grid d_grid;
    Fft::Direction d_direction;
    size_t d_stride;
    Fft d_along_row, d_down_columns;
    Buffer<Complex> d_twiddles, d_rows, d_row;
};

} // namespace gr::ncgfdm
