// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/complex_rows.h>
#include <gnuradio/ncgfdm/constellation.h>

namespace gr::ncgfdm
{

/// The recovery of Eq. 27–30 for a coded link, where raw decisions are often wrong.
///
/// It fits the smooth signal by weighted least squares. Known symbols give the first fit, so
/// the decisions start near the truth, and faded subcarriers count for little. It assumes
/// independent errors between symbols, and the smooth signal's mean power as a prior. With few
/// pilots and a dense constellation, the decisions can settle on a wrong fit.
class SmoothCanceller
{
public:
    explicit SmoothCanceller(size_t symbols);

    /// Subtracts the smooth signal from `symbols` and leaves it in smooth(). `basis` has
    /// orthonormal rows. `known` is 1 where `reference` holds the symbol that was sent.
    /// `weights` are inverse noise variances, and are lowered where the fit is unsure.
    void cancel(const ComplexRows& basis, const Constellation& constellation, size_t iterations,
                const Complex* reference, const float* known, Complex* symbols, float* weights);

    const Complex* smooth() const { return d_smooth.data(); }

private:
    static constexpr size_t most = ComplexRows::most_rows;
    using Wide = std::complex<double>;

    void factor(const ComplexRows& basis);
    void back_substitute(size_t rank, Wide* x, Complex* out) const;
    void fit(const ComplexRows& basis, const Complex* symbols);
    void measure_fit_variance(const ComplexRows& basis);

    size_t d_count;
    Wide d_cholesky[most][most];
    Buffer<float> d_fit_weights, d_fit_variance;
    Buffer<Complex> d_smooth, d_decisions, d_guess, d_scratch;
};

} // namespace gr::ncgfdm
