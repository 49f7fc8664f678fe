// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/complex_rows.h>
#include <gnuradio/ncgfdm/constellation.h>
#include <gnuradio/ncgfdm/detector.h>
#include <gnuradio/ncgfdm/transforms.h>

namespace gr::ncgfdm
{

/// Block-aligned samples to soft symbols (Eq. 8), with the iterative recovery of Eq. 26–30.
///
/// The recovery is decision-directed interference cancellation. It assumes that most hard decisions
/// are right, and leaves an error floor where the smooth signal alone makes many of them wrong.
class Demodulator
{
public:
    Demodulator(const Grid& grid, Detector::Kind kind, float noise_variance);

    /// The projector of Eq. 37 in two factors: `probes` measure the coefficients of the smooth
    /// signal in a block of symbols, and `basis` is that signal as the detector delivers it.
    void set_recovery(const ComplexRows& basis, const ComplexRows& probes,
                      Constellation constellation, size_t iterations);

    /// `channels` holds `taps` taps of impulse response for no block, all, or each in turn.
    /// Returns the number of iterations run, which stop once a block's decisions settle.
    size_t demodulate(Span<const Complex> samples, Span<Complex> symbols,
                      Span<const Complex> channels = {}, size_t taps = 0);

private:
    void set_channel(const Complex* impulse_response, size_t taps);
    size_t recover(Complex* symbols);
    bool revise(const Complex* symbols, Complex* coefficients);

    Grid d_grid;
    float d_noise_variance;
    BodyTransform d_analyse;
    Detector d_detector;
    bool d_has_channel = false;
    ComplexRows d_basis, d_probes;
    Constellation d_constellation{2};
    size_t d_iterations = 0;
    Buffer<Complex> d_spectrum, d_body, d_detected, d_decisions;
    Buffer<Complex> d_counted; // the decisions that the coefficients stand for
};

} // namespace gr::ncgfdm
