// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "pilot_reader.h"
#include "sounder.h"

#include <gnuradio/ncgfdm/smooth_canceller.h>

namespace gr::ncgfdm
{

/// The blocks after a preamble, and room for what is made of them.
struct FrameView {
    std::vector<Branch> branches;
    Span<const Complex> known;          ///< the pilots and the header, and zeros elsewhere
    const Constellation* constellation; ///< null while the header is unread
    const ComplexRows* smooth_basis;    ///< the TD-NC-GFDM smooth signal, if one is to be removed
    Span<Complex> symbols;
    Span<float> weights;
};

/// Turns a whole frame, from one antenna or two, into unbiased soft symbols and their weights.
///
/// It first estimates the channel and the noise from the preamble and all pilots, looking both ways
/// in time. Each refinement is then a step of expectation maximisation, with every symbol as a
/// pilot, as far as the equaliser and the decoder are sure of it. The antennas are combined at each
/// cell by MMSE. Fading within a block, and echoes past the prefix, count as noise.
class FrameEqualiser
{
public:
    FrameEqualiser(const FrameShape& shape, DelayBases bases);
    FrameEqualiser(const FrameEqualiser&) = delete; // its parts refer to each other
    FrameEqualiser& operator=(const FrameEqualiser&) = delete;

    Sounding sound(const std::vector<Branch>& branches, const Lock& lock, int64_t slack);
    /// Each antenna's channel at every cell during the preamble, after its scale, with
    /// the sounding's reference as delay zero.
    void response(const std::vector<Branch>& branches, const Sounding& sounding, Span<Complex> out);

    /// Both return the mean square error of the pilots.
    float equalise(const FrameView& frame, const Sounding& sounding);
    /// For the frame that was equalised last, whose symbols and weights must be as they were left.
    /// `priors` is empty, or has what the decoder adds to each bit, as Mapper::scatter lays it out.
    float refine(const FrameView& frame, Span<const float> priors);
    /// The noise that the channel's estimate adds, as a share of the rest. Refining lowers it.
    float fitted_share() const { return d_channel.fitted_share(); }

private:
    void check(const FrameView& frame) const;
    void expect_symbols(const FrameView& frame, Span<const float> priors);
    void correct_carrier(const FrameView& frame);
    void take_evidence(size_t block);
    float detect(const FrameView& frame);
    void detect_block(size_t block, Complex* symbols, float* weights);
    void remove_smoothing(const FrameView& frame, size_t block);
    float calibrate(const FrameView& frame);

    FrameShape d_shape;
    FrameSpectra d_spectra;
    NoiseField d_noise;
    ChannelField d_channel;
    Sounder d_sounder;
    PilotReader d_pilots;
    Detector d_detector;
    Spreader d_spread;
    SmoothCanceller d_canceller;
    size_t d_blocks = 0; // after the preamble, of the frame that can be refined
    // For each of those blocks: the symbols' means, the smooth signal and the subcarriers'
    // variances.
    Field<Complex> d_means, d_smooth;
    Field<float> d_variances;
    std::vector<PhaseLine> d_lines;
    Buffer<Complex> d_scratch, d_sent, d_combined, d_doubts;
    Buffer<float> d_powers, d_gains, d_known;
};

} // namespace gr::ncgfdm
