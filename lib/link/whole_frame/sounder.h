// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "channel_field.h"
#include "frame_spectra.h"

namespace gr::ncgfdm
{

/// What a preamble tells, at all antennas together. Positions count samples of the stream.
struct Sounding {
    int64_t position; ///< where the burst starts, by its strongest path
    Framing framing;  ///< with the paths centred on its reference
    /// The channel as a ChannelField has fitted it.
    DelaySpread spread;
    DelaySpread core; ///< the part that a block's pilots are to follow
    Buffer<Complex> coefficients;
    PerAntenna<float> power;
    float fitted_share;
    /// Each antenna's mean channel power and noise, after its `scale`.
    PerAntenna<float> gain, noise_variance, scale;
    float combined_snr; ///< the mean over the cells in use
    bool has_interferer;
};

/// Finds the paths in a preamble, and the noise beside them.
///
/// The noise is first what differs between the preamble's periods. The delay spread then starts at
/// the strongest path, and grows for as long as the fit leaves a clear path outside it. So it finds
/// an echo far past the prefix, but not one that has faded for the moment.
class Sounder
{
public:
    Sounder(const FrameShape& shape, FrameSpectra& spectra, NoiseField& noise,
            ChannelField& channel);

    /// `lock` gives the carrier and a rough timing. The window lies at most `slack` after its own.
    Sounding sound(const std::vector<Branch>& branches, const Lock& lock, int64_t slack);
    /// Reads the preamble as it was sounded, as the start of so many blocks.
    void start(const std::vector<Branch>& branches, const Sounding& sounding, size_t blocks);
    /// Gives the noise what the channel leaves of the preamble.
    void add_residuals();

private:
    void take_preamble(const std::vector<Branch>& branches, const Sounding& sounding,
                       size_t blocks);
    void measure_levels();
    void measure_noise(const Sounding& sounding);
    DelaySpread find_core(const Sounding& sounding);
    void place(const Lock& lock, int64_t slack, Sounding& sounding);

    const FrameShape& d_shape;
    FrameSpectra& d_spectra;
    NoiseField& d_noise;
    ChannelField& d_channel;
    size_t d_cells;
    Buffer<float> d_is_empty, d_profile;
    Buffer<Complex> d_scratch;
};

} // namespace gr::ncgfdm
