// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/smooth_canceller.h>

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{

SmoothCanceller::SmoothCanceller(size_t symbols)
    : d_count(symbols), d_fit_weights(symbols), d_fit_variance(symbols), d_smooth(symbols),
      d_decisions(symbols), d_guess(symbols), d_scratch(symbols)
{
}

/// The Cholesky factor of the normal matrix under d_fit_weights.
void SmoothCanceller::factor(const ComplexRows& basis)
{
    constexpr double prior = 0.5; // each coefficient has a variance of 2 (Eq. 43)
    for (size_t j = 0; j < basis.rows(); j++) {
        Complex column[most];
        ops().weigh(d_scratch.data(), basis.row(j), d_fit_weights.data(), d_count);
        basis.project(d_scratch.data(), column, j);
        for (size_t i = j; i < basis.rows(); i++) {
            Wide sum = column[i];
            for (size_t k = 0; k < j; k++)
                sum -= d_cholesky[i][k] * std::conj(d_cholesky[j][k]);
            d_cholesky[i][j] = i == j ? std::sqrt(std::max(sum.real(), 0.0) + prior)
                                      : sum / d_cholesky[j][j].real();
        }
    }
}

void SmoothCanceller::back_substitute(size_t rank, Wide* x, Complex* out) const
{
    for (size_t i = rank; i-- > 0;) {
        for (size_t k = i + 1; k < rank; k++)
            x[i] -= std::conj(d_cholesky[k][i]) * x[k];
        x[i] /= d_cholesky[i][i].real();
        out[i] = Complex(x[i]);
    }
}

/// Fits d_smooth to what d_guess leaves of the symbols.
void SmoothCanceller::fit(const ComplexRows& basis, const Complex* symbols)
{
    Complex coefficients[most];
    Wide x[most];
    ops().blend(d_scratch.data(), symbols, 1, d_guess.data(), -1, d_count);
    ops().weigh(d_scratch.data(), d_scratch.data(), d_fit_weights.data(), d_count);
    basis.project(d_scratch.data(), coefficients);
    for (size_t i = 0; i < basis.rows(); i++) {
        x[i] = coefficients[i];
        for (size_t k = 0; k < i; k++)
            x[i] -= d_cholesky[i][k] * x[k];
        x[i] /= d_cholesky[i][i].real();
    }
    back_substitute(basis.rows(), x, coefficients);
    basis.expand(coefficients, d_smooth.data());
}

/// The variance of the fitted signal at each symbol.
void SmoothCanceller::measure_fit_variance(const ComplexRows& basis)
{
    std::fill(d_fit_variance.begin(), d_fit_variance.end(), 0.0f);
    for (size_t r = 0; r < basis.rows(); r++) {
        Wide unit[most] = {};
        Complex coefficients[most];
        unit[r] = 1;
        back_substitute(basis.rows(), unit, coefficients);
        basis.expand(coefficients, d_scratch.data());
        for (size_t i = 0; i < d_count; i++)
            d_fit_variance[i] += d_scratch[i].real() * d_scratch[i].real() +
                                 d_scratch[i].imag() * d_scratch[i].imag();
    }
}

void SmoothCanceller::cancel(const ComplexRows& basis, const Constellation& constellation,
                             size_t iterations, const Complex* reference, const float* known,
                             Complex* symbols, float* weights)
{
    require(basis.columns() == d_count, "the basis was designed for another grid");
    const size_t n = d_count;
    // At first an unknown symbol is noise of unit power.
    for (size_t i = 0; i < n; i++)
        d_fit_weights[i] = weights[i] / (1 + (1 - known[i]) * weights[i]);
    ops().weigh(d_guess.data(), reference, known, n);
    factor(basis);
    fit(basis, symbols);
    measure_fit_variance(basis);

    // Then its decision counts for as much as the first fit leaves it certain.
    if (std::find(known, known + n, 0.0f) != known + n) {
        constexpr float decision_trust = 0.5f;
        for (size_t i = 0; i < n; i++)
            d_fit_weights[i] = weights[i] * (known[i] + (1 - known[i]) * decision_trust /
                                                            (1 + d_fit_variance[i] * weights[i]));
        factor(basis);
        for (size_t done = 0; done < iterations; done++) {
            ops().blend(d_scratch.data(), symbols, 1, d_smooth.data(), -1, n);
            if (!constellation.decide(d_scratch.data(), d_decisions.data(), n) && done)
                break;
            for (size_t i = 0; i < n; i++)
                d_guess[i] = known[i] * reference[i] + (1 - known[i]) * d_decisions[i];
            fit(basis, symbols);
        }
    }
    ops().blend(symbols, symbols, 1, d_smooth.data(), -1, n);
    for (size_t i = 0; i < n; i++)
        weights[i] /= 1 + std::min(0.5f * d_fit_variance[i] * weights[i], 3.0f);
}

} // namespace gr::ncgfdm
