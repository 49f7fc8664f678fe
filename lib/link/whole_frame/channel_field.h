// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "doppler_smoother.h"
#include "noise_field.h"

#include <gnuradio/ncgfdm/transforms.h>

#include <memory>

namespace gr::ncgfdm
{

/// The principal components of channels whose paths spread evenly over `span` samples around zero.
struct DelayBasis {
    size_t span;
    Buffer<float> energies; ///< of each shape, weighted by the cells' power. The strongest is first
    Buffer<float> shapes;   ///< at each cell, scaled for coefficients of the channel's own power
};

using DelayBases = std::vector<std::shared_ptr<const DelayBasis>>;

/// The delays that are known to hold paths, in samples.
struct DelaySpread {
    int64_t first = 0, last = 0;

    int64_t centre() const { return first + (last - first) / 2; }
};

/// Each antenna's channel at every cell of every block of a frame.
///
/// It is the two-dimensional Wiener estimate for paths that lie evenly within a delay spread and
/// fade with one Doppler spectrum, both of which it finds from the frame. The weights may differ
/// from cell to cell and couple the antennas, so it solves by conjugate gradients, with the
/// separable smoother for even weights as the preconditioner. A channel is taken to hold still
/// within a block.
class ChannelField
{
public:
    /// The bases go from the narrowest up.
    ChannelField(const FrameShape& shape, DelayBases bases, NoiseField& noise);

    /// A frame with no estimate yet. `power` is about that of each antenna's channel.
    void start(size_t blocks, size_t antennas, DelaySpread spread, PerAntenna<float> power);
    /// Carries the last block's estimate on, up to so many blocks.
    void extend(size_t blocks);
    /// The estimate in short, and back from that after a `start` with the same size and spread.
    Buffer<Complex> coefficients() const
    {
        return {d_coefficients(), d_coefficients() + d_coefficients.size()};
    }
    void restore(const Buffer<Complex>& coefficients);
    /// Keeps of the estimate what lies within another spread. A fit must follow.
    void move_to(DelaySpread spread);
    void raise_power(size_t antenna, float power);

    /// What the caller fills for each block: Y·X* for each antenna, the mean of |X|², and how many
    /// cells, from the first on, they cover.
    Field<Complex> matched;
    Field<float> energies;
    std::vector<size_t> widths;

    /// Fits the response at the cells that the evidence covers. `moving` chooses the Doppler
    /// spectrum anew.
    void fit(bool moving);
    /// The response at all the other cells too.
    void complete();
    const Complex* response(size_t block, size_t antenna = 0) const
    {
        return d_response(block, antenna);
    }
    /// The share of the evidence's noise that the fit has taken for channel.
    float fitted_share() const { return d_fitted_share; }
    PerAntenna<float> power() const { return d_power; }
    DelaySpread spread() const { return d_spread; }

    /// Looks in what the fit leaves for paths beyond the spread. If there are any, it takes them
    /// in and returns true, and a fit must follow. With none yet, it finds the strongest.
    bool widen(bool is_first = false);
    /// The power at each delay, modulo a block's body, of one block's response at an antenna.
    /// It is added to `profile`, times the weight.
    void add_profile(const Complex* spectrum, float weight, Buffer<float>& profile);
    /// The noise in such a profile, for a unit of it in each cell.
    float profile_noise() const { return d_profile_noise; }

private:
    void adopt(DelaySpread spread);
    void expand(const Complex* coefficients, Complex* spectra, size_t width) const;
    void residual(size_t block, Complex* spectra);
    void project(Complex* spectra, size_t width, Complex* coefficients) const;
    void set_weights();
    void gradient(Field<Complex>& out);
    void descend();

    const FrameShape& d_shape;
    DelayBases d_bases;
    NoiseField& d_noise;
    DopplerSmoother d_smoother;
    BodyTransform d_to_delays;
    const DelayBasis* d_basis = nullptr;
    DelaySpread d_spread;
    size_t d_cells, d_antennas = 1, d_shapes = 0;
    PerAntenna<float> d_power{};
    float d_evidence = 0, d_fitted_share = 0, d_profile_noise = 0;
    Buffer<float> d_taper, d_profile, d_sorted;
    Buffer<Complex> d_ramp, d_spectra, d_sum, d_tapered, d_taps;
    Field<float> d_precisions;
    Field<Complex> d_response, d_coefficients, d_residual, d_step, d_direction, d_prior, d_product;
};

} // namespace gr::ncgfdm
