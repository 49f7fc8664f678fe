// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/fft.h>
#include <gnuradio/ncgfdm/grid.h>

#include <memory>

namespace gr::ncgfdm
{

/// The responses of channels whose paths lie within `span` samples around delay zero.
struct DelayModel {
    size_t span;
    Buffer<float> strengths;   ///< each shape's expected power in a channel of unit gain
    Buffer<float> on_preamble; ///< shapes × preamble bins: orthonormal over the bins in use
    Buffer<float> on_grid;     ///< the same shapes at the cells of the Grid
    Buffer<float> step_sizes;  ///< one over each shape's energy in the cells that carry symbols
};

struct ChannelEstimate {
    std::shared_ptr<const DelayModel> model;
    Buffer<Complex> coefficients;
    Buffer<float> shrinkage; ///< the Wiener weight of each shape
    int64_t centre = 0;      ///< the delay that the model is centred on
    float residual = 0;      ///< the power left unexplained in each bin
};

/// Smooths a channel measured on the preamble's bins, with the narrowest model that explains it.
///
/// Each model is a reduced-rank LMMSE estimator for paths spread evenly over its span, and Stein's
/// unbiased risk estimate chooses among them. It assumes white noise of a known power. Paths
/// outside the widest span stay in the residual, and the fit is least sure at the band's edges and
/// in a wide gap.
class ChannelEstimator
{
public:
    struct Timing {
        int64_t strongest; ///< the delay of the strongest path
        int64_t window;    ///< the delay at which an FFT window gathers the least interference
    };

    /// `used` flags the bins that carry the preamble, from `first_bin` of a `period`-point DFT up.
    ChannelEstimator(const Grid& grid, size_t period, int64_t first_bin, std::vector<bool> used,
                     std::vector<std::shared_ptr<const DelayModel>> models);

    /// Paths weaker than `floor` times the strongest, or than the noise, do not count.
    Timing time(const Complex* response, float noise, float floor);
    /// Also fills the unused bins of `response`, whose absence would smear the delay profile.
    ChannelEstimate fit(Complex* response, float noise);

private:
    void measure_profile(const Complex* response);
    float profile(int64_t delay) const;
    int64_t busiest(size_t span) const;

    int64_t d_period, d_first_bin, d_prefix, d_resolution, d_strongest = 0;
    std::vector<bool> d_used;
    std::vector<std::shared_ptr<const DelayModel>> d_models;
    size_t d_used_count;
    std::vector<std::pair<size_t, size_t>> d_gaps; // the start and the length of each
    float d_taper_energy = 0;
    Fft d_to_delay;
    Buffer<float> d_taper, d_profile;
    Buffer<Complex> d_measured, d_centred, d_bins, d_taps;
};

} // namespace gr::ncgfdm
