// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "frame_shape.h"

#include <gnuradio/ncgfdm/synchroniser.h>
#include <gnuradio/ncgfdm/transforms.h>

namespace gr::ncgfdm
{

/// One antenna's samples. `lock` is null if its preamble could not be read by itself.
struct Branch {
    Stream stream;
    const Lock* lock;
};

/// A block's carrier and clock, which the antennas share.
struct Carrier {
    double phase; ///< in turns, at the middle of the block's window
    double cfo;   ///< in cycles a sample
    double delay; ///< what the clock's offset has built up, in samples
};

/// How a frame's blocks are taken from the stream. Positions are of the preamble's last block.
struct Framing {
    int64_t window;    ///< its FFT window
    int64_t reference; ///< the window that would give no delay
    double cfo, phase; ///< in cycles a sample, and in turns
    /// So many samples before each window are faded into its end. An interferer does not repeat
    /// with the block, and a hard edge would spread it beyond any null.
    size_t ramp;
};

/// A straight line through a block's phase errors, in radians.
struct PhaseLine {
    float phase = 0;
    float slope = 0;           ///< over the whole body
    float slope_precision = 0; ///< its inverse variance
};

/// The spectra of a frame's blocks at each antenna, with the carrier and the clock taken out.
class FrameSpectra
{
public:
    explicit FrameSpectra(const FrameShape& shape);

    /// Reads the preamble. The branches' levels come from their locks, or else from the samples.
    void start(const std::vector<Branch>& branches, size_t blocks, const Framing& framing);
    /// The same samples again, for a later call.
    void resume(const std::vector<Branch>& branches);

    size_t blocks() const { return d_spectra.blocks(); }
    size_t antennas() const { return d_spectra.antennas(); }
    float scale(size_t antenna) const { return d_scales[antenna]; }
    const Carrier& carrier(size_t block) const { return d_carriers[block]; }
    const Complex* operator()(size_t block, size_t antenna = 0) const
    {
        return d_spectra(block, antenna);
    }

    void read(size_t block, Carrier carrier);
    /// Takes a further phase out of a block, in radians, and a slope, which means reading it again.
    void correct(size_t block, float phase, float slope = 0);

    /// The slope at the peak of the subsymbols' periodogram, if its log-likelihood is so much over
    /// that of none, and else zero. It aliases beyond half a turn from one subsymbol to the next.
    float steep_slope(const Complex* matches, const float* precisions, float least_gain) const;
    /// Both take each subsymbol's Σ received·expected*/noise and Σ |expected|²/noise. This slope
    /// needs several subsymbols, and reads low beyond a few radians.
    PhaseLine fit_line(const Complex* matches, const float* precisions) const;

private:
    const FrameShape& d_shape;
    BodyTransform d_analyse;
    PerAntenna<Stream> d_streams{};
    PerAntenna<Complex> d_dc{};
    PerAntenna<float> d_scales{};
    int64_t d_window = 0, d_lag = 0; // the first block's window, and the reference after it
    std::vector<Carrier> d_carriers;
    Buffer<float> d_ramp;
    Buffer<float> d_times; // of each subsymbol, from −½ to ½ of the body
    size_t d_split = 0;    // the one that lies at both ends, if any
    Buffer<Complex> d_body;
    Field<Complex> d_spectra;
};

} // namespace gr::ncgfdm
