// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/detector.h>
#include <gnuradio/ncgfdm/smooth_canceller.h>
#include <gnuradio/ncgfdm/synchroniser.h>
#include <gnuradio/ncgfdm/transforms.h>

namespace gr::ncgfdm
{

/// What is known of the blocks after a preamble.
struct FrameKnowledge {
    /// The pilots in their cells. The first `known_cells` cells hold what was sent in full.
    Span<const Complex> reference;
    size_t known_cells = 0;
    /// Lets decisions refine the estimates. Without it only the pilots are used.
    const Constellation* constellation = nullptr;
    /// The TD-NC-GFDM smooth signal, in orthonormal rows, if one is to be removed.
    const ComplexRows* smooth_basis = nullptr;
    size_t iterations = 0;
};

/// Turns the blocks of a burst into unbiased soft symbols, while it follows the carrier's
/// phase, the sample clock and the channel.
class Equaliser
{
public:
    /// Both arrays index the symbols of a block. `active` flags the subcarriers in use.
    Equaliser(const Grid& grid, Span<const uint8_t> active, Span<const int32_t> pilots);

    /// Fills whole blocks of `symbols`, and `weights` with their inverse noise variances.
    /// Returns the mean square error of the pilots.
    float equalise(const Stream& stream, const Lock& lock, const FrameKnowledge& frame,
                   Span<Complex> symbols, Span<float> weights);

private:
    /// A Kalman filter for the delay that a clock offset builds up, in samples.
    struct Clock {
        double delay = 0, rate = 0, delay_variance = 0, covariance = 0, rate_variance = 0;
        void advance();
        double correct(double error, double variance);
    };

    void capture(const Stream& stream, const Lock& lock, int64_t offset);
    void read_block(const Lock& lock, const FrameKnowledge& frame, size_t block, Complex* symbols,
                    float* weights);
    void detect(const Lock& lock, Complex* symbols, float* weights);
    void steady_phase();
    void follow_pilots(const Complex* reference, float interference, size_t block, Complex* symbols,
                       const float* weights);
    void decide(const FrameKnowledge& frame, const Complex* reference, Complex* symbols,
                const float* weights);
    void follow_channel(const Lock& lock);
    void advance(Complex* spectrum, double delay, double turn) const;
    double frequency_of(size_t subcarrier) const;

    Grid d_grid;
    BodyTransform d_analyse, d_synthesise;
    Spreader d_spread;
    Detector d_detector;
    SmoothCanceller d_canceller;
    std::vector<int32_t> d_pilots;
    Buffer<float> d_active, d_is_pilot, d_known, d_pilot_frequency, d_errors;
    Buffer<Complex> d_body, d_expected_body, d_received, d_scratch, d_expected, d_response,
        d_decisions, d_coefficients, d_drift, d_gradient;

    Complex d_dc;
    double d_cfo = 0, d_phase = 0; // in cycles a sample, and in turns at the middle of the block
    double d_body_delay = 0, d_body_turn = 0;   // between d_body and d_received
    double d_block_turn = 0, d_block_delay = 0; // corrections since d_received was taken
    Clock d_clock;
};

} // namespace gr::ncgfdm
