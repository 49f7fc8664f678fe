// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/types.h>

struct fftwf_plan_s;

namespace gr::ncgfdm
{

/// An unnormalised, out-of-place FFTW transform. Plans are shared within the process, so two
/// objects of one shape give identical bits.
class Fft
{
public:
    enum Direction { forward = -1, inverse = 1 };

    /// One transform of `size` contiguous points.
    Fft(size_t size, Direction direction);
    /// A transform down each of `columns` columns of a row-major matrix with `size` rows.
    Fft(size_t size, Direction direction, size_t columns, size_t in_stride, size_t out_stride);

    void operator()(const Complex* in, Complex* out);

private:
    void in_strips(const Complex* in, Complex* out);

    size_t d_size, d_columns, d_in_stride, d_out_stride;
    bool d_in_strips;
    fftwf_plan_s* d_plan;
    Buffer<Complex> d_in, d_out; // hold a strip, or stand in for arrays that lack FFTW's alignment
};

} // namespace gr::ncgfdm
