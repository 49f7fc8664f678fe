// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "channel_field.h"
#include "frame_spectra.h"

#include <gnuradio/ncgfdm/detector.h>

namespace gr::ncgfdm
{

/// Reads a frame's blocks in turn, and takes each pilot as a sample of the channel.
///
/// That needs no estimate of the channel, so fading cannot mislead it. It assumes that the channel
/// is nearly flat across a subcarrier. Where it is not, the other subsymbols leak into the pilots,
/// and count as their noise. On the way it follows the carrier, also within a block while an
/// oscillator settles, and the sample clock, against a running mean of the pilots.
///
/// The preamble's null on an interferer does not last if either moves. Beside one, the antennas are
/// therefore weighted by the covariance of all that they receive, which needs no channel.
class PilotReader
{
public:
    PilotReader(const FrameShape& shape, FrameSpectra& spectra, NoiseField& noise,
                ChannelField& channel);

    /// Once the preamble is fitted. `known` holds the pilots of the blocks after it.
    void read(const Complex* known, bool has_interferer);
    /// Turns each block onto the fitted channel, and gives the noise what is then left.
    void align();

private:
    using Values = std::vector<PerAntenna<Complex>>; // for each pilot

    struct Comparison {
        PhaseLine line;
        float mismatch; ///< what is left beside the line, over the noise
        float delay;    ///< in samples
    };

    void despread(const Complex* spectra, const Complex* known, Values& values);
    void expect_from_preamble(const Complex* known);
    void add_whole_block(size_t block);
    void expect(size_t block);
    Comparison compare(size_t block);
    float believed_slope(const Comparison& found, bool is_early, bool is_reread) const;
    void store(size_t block);

    const FrameShape& d_shape;
    FrameSpectra& d_spectra;
    NoiseField& d_noise;
    ChannelField& d_channel;
    Detector d_despread;
    Spreader d_spread;
    float d_weight = 1; // of a pilot: the noise over itself and the leakage
    Values d_seen, d_expected, d_droop;
    std::vector<Values> d_blocks;
    Buffer<Complex> d_scratch, d_symbols, d_matches;
    Buffer<float> d_precisions, d_counts;
};

} // namespace gr::ncgfdm
