// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "frame_shape.h"

namespace gr::ncgfdm
{

/// A Wiener smoother along the blocks of a frame, for many independent gains at once.
///
/// Each gain is taken to be a third-order autoregressive process with a Butterworth spectrum. Its
/// inverse covariance is then banded, and smoothing costs linear time. The spectrum's width is the
/// one under which the measurements are likeliest (type-II maximum likelihood), from a still
/// channel up to a quarter of the block rate. A step in a gain is spread over several blocks.
class DopplerSmoother
{
public:
    DopplerSmoother();

    /// `precisions` has each block's inverse noise variance for each gain, and `variances` the
    /// mean power of an antenna's gains.
    void set_weights(const Field<float>& precisions, PerAntenna<float> variances);
    /// `weighted` holds measurements times their precisions, here and in `smooth`.
    void choose_width(const Field<Complex>& weighted);
    void hold_still() { d_width = 0; }
    /// How many independent values it fits, for all antennas. It must come before `smooth`.
    double prepare();
    void smooth(const Field<Complex>& weighted, Field<Complex>& gains);

    /// In radians a block.
    double width() const;

private:
    static constexpr size_t order = 3;
    /// Row i turns a value and the i before it into an innovation of unit variance.
    using Whitener = std::array<std::array<double, order + 1>, order + 1>;

    double factor(size_t width, double gain);
    double forward(const Field<Complex>& weighted);

    std::vector<Whitener> d_whiteners;
    size_t d_width = 0, d_blocks = 0, d_count = 0;
    // Each has `order` rows of zeros before and after the blocks.
    Buffer<double> d_inverse, d_below[order], d_parts[2];
    Buffer<double> d_precisions, d_variances, d_products;
};

} // namespace gr::ncgfdm
