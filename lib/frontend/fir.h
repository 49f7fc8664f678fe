// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/fft.h>

namespace gr::ncgfdm
{

/// A long filter with complex taps, by overlap and save.
class Fir
{
public:
    explicit Fir(size_t length);

    /// out[n] = Σ taps[k]·in[n + length − 1 − k], so `in` is longer by length − 1.
    void filter(Span<const Complex> taps, Span<const Complex> in, Span<Complex> out);

private:
    size_t d_length;
    Buffer<Complex> d_response, d_samples, d_bins;
    Fft d_forward, d_inverse;
};

/// Solves R·x = `right` by Levinson's recursion, where R is Hermitian, positive definite and
/// Toeplitz, with the first column `lags`.
void solve_toeplitz(Span<const std::complex<double>> lags, Span<const std::complex<double>> right,
                    Span<Complex> x);

} // namespace gr::ncgfdm
