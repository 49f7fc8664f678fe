// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/fft.h>
#include <gnuradio/ncgfdm/grid.h>

namespace gr::ncgfdm
{

/// The linear receivers of Eq. 8, from a spectrum to symbols.
///
/// In Grid order, AᴴHᴴHA falls apart into one real tridiagonal matrix for each row, so ZF and
/// MMSE are exact and cost O(K·M).
///
/// They assume a known channel that holds still for a block and fits in the prefix, and MMSE also
/// white noise and symbols of unit power. The matched filter leaves the interference between
/// subcarriers, and zero forcing raises the noise wherever the channel or the pulse has a null.
class Detector
{
public:
    enum class Kind { mf, zf, mmse };

    Detector(const Grid& grid, Kind kind);

    /// `response` is H at each cell, or null for no channel. Only MMSE uses the variance.
    void set_channel(const Complex* response, float noise_variance);
    /// MMSE only, for a spectrum that is already Hᴴ·R⁻¹·Y, summed over any antennas. `power` is
    /// Hᴴ·R⁻¹·H at each cell, with R the noise's covariance.
    void set_matched(const float* power);
    /// Overwrites the spectrum.
    void detect(Complex* spectrum, Complex* symbols);
    /// MMSE only: each subcarrier's mean square error. One minus it is the subcarrier's gain.
    void mean_square_error(float* errors) const;

private:
    /// L·D·Lᵀ of a row's matrix, whose corner fills the last row of L if the grid wraps.
    struct Factors {
        std::vector<double> inverse_pivot, below, last_row;
    };

    bool coupled(size_t row) const
    {
        return d_kind != Kind::mf && d_grid.lower[row] * d_grid.upper[row] != 0;
    }
    double diagonal(size_t row, size_t k) const;
    void invert();
    void factor(size_t row);
    void solve(size_t row, const Complex* in, Complex* out);

    Grid d_grid;
    Kind d_kind;
    Fft d_down_columns;
    bool d_flat = true;
    float d_noise_variance = 0;
    Buffer<Complex> d_gain, d_rows;
    Buffer<float> d_power, d_inverse; // d_inverse serves the rows whose matrix is diagonal
    std::vector<Factors> d_factors;
    std::vector<std::complex<double>> d_work;
};

} // namespace gr::ncgfdm
