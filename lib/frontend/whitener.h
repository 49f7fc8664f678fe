// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/fft.h>
#include <gnuradio/ncgfdm/stream.h>

#include <optional>

namespace gr::ncgfdm
{

/// Leaves of a stream only what a search for preambles should see: the band, without whatever
/// stands out of its spectrum, at a constant level so that no click can outweigh it.
///
/// It is frequency-domain excision and a fast gain control, by overlap and add of Hann-windowed
/// segments at fixed stream positions. It assumes that the median of the level's bins is our
/// signal or the noise. So it also excises the strong part of a tilted channel, which leaves the
/// search the weaker half or more, and keeps an interferer that covers most of those bins.
class Whitener
{
public:
    /// `size` is a power of two. `passband` is how far the band reaches to each side with the
    /// largest carrier offset, in cycles a sample. `level_bins` holds rows of 23 bins of the FFT,
    /// and the signal's level is the highest of their medians.
    Whitener(size_t size, double passband, Span<const int32_t> level_bins);

    size_t hop() const { return d_window.size() / 2; }

    /// The hop() samples from `position`, which is a multiple of hop(). It reads one hop before
    /// them and one after. Returns how far the strongest bin, in the band or beside it, stands
    /// over the signal's level.
    float whiten(const Stream& stream, int64_t position, Complex* out);

private:
    /// Whitens the segment that starts here into d_segment.
    float transform(const Stream& stream, int64_t start);
    float signal_level() const;

    Fft d_forward, d_inverse;
    Buffer<float> d_window, d_passed, d_powers;
    std::vector<int32_t> d_level_bins;
    Buffer<Complex> d_segment, d_bins, d_overlap;
    float d_peak = 0;                   // what d_segment was divided by
    std::optional<int64_t> d_continues; // the position that d_segment's second half lies at
};

} // namespace gr::ncgfdm
