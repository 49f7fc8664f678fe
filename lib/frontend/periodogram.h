// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/fft.h>

namespace gr::ncgfdm
{

/// Welch's estimate of a short stretch, in single precision.
class Periodogram
{
public:
    explicit Periodogram(Span<const float> window);

    /// Segments overlap by two thirds or more, and reach both ends. The result is in FFT order,
    /// and its mean is the power if the window has unit energy.
    void measure(Span<const Complex> samples, Span<float> density);

private:
    Buffer<float> d_window, d_powers;
    Buffer<Complex> d_segment, d_bins;
    Fft d_fft;
};

} // namespace gr::ncgfdm
