// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/channel_estimator.h>
#include <gnuradio/ncgfdm/stream.h>

#include <optional>

namespace gr::ncgfdm
{

/// All that a preamble tells of its burst. Positions count samples of the stream.
struct Lock {
    int64_t position;  ///< where the burst starts, by its strongest path
    int64_t window;    ///< the best FFT window for the last block of the preamble
    int64_t reference; ///< the window that `channel` refers to
    int64_t phase_origin;
    double cfo; ///< cycles a sample
    Complex dc;
    bool dc_among_symbols; ///< a DC offset that the carrier offset moved out of the gap
    float scale;           ///< brings the burst to unit power
    float gain;            ///< the channel's mean power, after scaling
    float noise_variance;  ///< for each sample, after scaling
    ChannelEstimate channel;
    float impropriety = 0; ///< |E x²| / E|x|²: twice the amplitude of the mirror image
    /// The amplitude that whitens the noise at each cell of the Grid. Empty if it is white.
    Buffer<float> trust = {};
};

/// The same lock with `factor` times the white noise, for a disturbance that a preamble hides.
Lock with_more_noise(Lock lock, float factor);

/// A periodic preamble: a spectrum on consecutive bins of a `period`-point DFT.
struct Preamble {
    size_t period, length;
    int64_t first_bin;
    Buffer<Complex> values; ///< on the Grid's scale, of equal magnitude, and zero in the DC gap
};

/// Checks a candidate, then measures timing, carrier offset, DC, noise and channel.
///
/// The turn between the preamble's two periods gives the fraction of the carrier offset, and a
/// differential correlation with the known bins gives its whole part. The periods' sum is the
/// least-squares channel, and their difference the noise.
///
/// It assumes that the channel holds still and that the noise is white, but for a filter's stated
/// error. Fading and phase noise therefore read as noise, and whatever repeats with the period,
/// such as an echo that is too late for the data's prefix, does not. It finds nothing beyond
/// `max_cfo`, nor where the echoes spread over so much of a period that neighbouring bins differ.
class Synchroniser
{
public:
    /// `max_cfo` is in cycles a sample. `threshold` is the least correlation that counts.
    Synchroniser(const Grid& grid, const Preamble& preamble,
                 std::vector<std::shared_ptr<const DelayModel>> models, double max_cfo,
                 float threshold);

    /// How far past a candidate the stream must reach.
    size_t reach() const { return d_hann.size(); }
    std::optional<Lock> acquire(const Stream& stream, int64_t candidate);

    /// The same for a stream that has been through a filter. `error` is what that left or
    /// spoiled at each frequency, over the signal, in the order of an FFT of any size.
    std::optional<Lock> acquire(const Stream& stream, int64_t candidate, Span<const float> error);

    /// For a burst that is expected at `position`, from the sender of an earlier one. It saves
    /// the first look, and fails unless the carrier and the paths are much as they were.
    std::optional<Lock> reacquire(const Stream& stream, int64_t position, const Lock& earlier,
                                  Span<const float> error);

    /// The fitted channel at the preamble's bins, with its model's centre as delay zero.
    void response(const Lock& lock, Span<Complex> out) const;

private:
    bool measure(const Stream& stream, int64_t start, Span<const float> error, Lock& lock);
    bool measure_level(const Stream& stream, int64_t candidate, Lock& lock);
    void transform(const Stream& stream, int64_t start, Lock& lock);
    std::optional<int64_t> whole_bins_of_offset();
    void refine_offset(Lock& lock);
    float measure_channel(int64_t shift);
    void set_trust(Span<const float> error, double cfo, float noise_share);
    float mean_power(const Complex* values);
    void bridge_distrusted_bins();
    ChannelEstimate fit_trusted_bins(float noise);

    Grid d_grid;
    Preamble d_preamble;
    int64_t d_max_shift;
    float d_threshold, d_used = 0, d_half_gap = 0, d_noise_gain = 0;
    ChannelEstimator d_estimator;
    Fft d_fft;
    Buffer<float> d_hann, d_trust; // d_trust is empty, or weighs each bin of the preamble
    Buffer<Complex> d_inverse, d_steps, d_samples, d_first, d_second, d_around, d_response;
};

} // namespace gr::ncgfdm
