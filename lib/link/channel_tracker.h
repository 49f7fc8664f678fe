// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/channel_estimator.h>

namespace gr::ncgfdm
{

/// Follows a fading channel from block to block, by the decisions, within its delay model.
///
/// It is a decision-directed, normalised block LMS with a second-order term for the drift. It
/// assumes that most decisions are right and that the channel holds still within a block. Wrong
/// decisions pull it along, and it cannot follow a path that the preamble's model left out.
class ChannelTracker
{
public:
    explicit ChannelTracker(const Grid& grid);

    /// The estimate must outlive the burst.
    void start(const ChannelEstimate& estimate, float noise_variance);

    /// The channel that is predicted for the coming block, at each cell.
    const Complex* response() const { return d_response.data(); }

    /// One step towards what a block shows. The step is small while the error looks like noise,
    /// and large when the channel is really moving. `received` is overwritten.
    /// Returns the delay, in samples, that the step has added to the channel.
    double follow(const Complex* sent, Complex* received);

private:
    void predict();
    double delay_from(const Complex* before, const Complex* sent) const;

    size_t d_cells, d_symbols, d_row, d_subsymbol_length;
    const ChannelEstimate* d_estimate = nullptr;
    float d_noise_variance = 0;
    Buffer<Complex> d_coefficients, d_drift, d_gradient, d_response, d_scratch;
};

} // namespace gr::ncgfdm
