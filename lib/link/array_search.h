// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/fft.h>
#include <gnuradio/ncgfdm/stream.h>

#include <array>

namespace gr::ncgfdm
{

/// Finds preambles with two antennas together, under an interferer that hides them from each alone.
///
/// It is Schmidl and Cox's metric in the frequency domain, after each stretch of the band has been
/// whitened across the antennas. An interferer of any strength then fills only one of the two
/// dimensions. It assumes one interferer in a stretch, whose direction holds across it, and times a
/// preamble only to a quarter of its period. What it finds does not depend on how the stream is
/// cut.
class ArraySearch
{
public:
    using Streams = std::array<Stream, 2>;

    /// `edge` bounds the signal's frequencies, in cycles a sample. Noise passes the threshold once
    /// in exp(false_alarm_exponent) tries.
    ArraySearch(size_t period, size_t preamble_length, double edge, float false_alarm_exponent);

    /// (true, the first candidate from `position` on), or (false, where to go on later).
    std::pair<bool, int64_t> find(const Streams& streams, int64_t position);

    /// The samples from a candidate on, through the beam that best brings out what repeats there
    /// with the preamble's period. Only that is filtered exactly.
    void beam(const Streams& streams, int64_t candidate, Span<Complex> out);

private:
    using Wide = std::complex<double>;

    /// One period's spectra within the band, each at unit power.
    struct Slice {
        int64_t position = INT64_MIN;
        std::array<double, 2> level{};
        /// For each antenna the real and then the imaginary parts: a row for each place in a
        /// stretch.
        std::array<Buffer<float>, 2> bins;
        Buffer<float> covariance;
    };

    const Slice& slice(const Streams& streams, int64_t position);
    void correlate(const Slice& u, size_t i, const Slice& v, size_t j, float* out) const;
    std::array<double, 2> pair_up(const Streams& streams, int64_t position);
    Wide metric(const Streams& streams, int64_t position);
    bool is_steady(const Streams& streams, int64_t position, Wide now);
    std::vector<std::array<Wide, 2>> steer(const Streams& streams, int64_t position);

    int64_t d_period, d_hop, d_lead;
    size_t d_stretch, d_stretches;
    float d_threshold;
    Fft d_forward, d_inverse;
    Buffer<float> d_window;
    // Of two periods, a row for each part of each element, with a column for each stretch: both
    // periods' covariance, and the second's correlation with the first.
    Buffer<float> d_total, d_repeated;
    Buffer<Complex> d_samples, d_spectrum, d_sum;
    std::array<Slice, 16> d_slices; // the latest that were used
    std::array<uint64_t, 16> d_used{};
    uint64_t d_uses = 0;
};

} // namespace gr::ncgfdm
