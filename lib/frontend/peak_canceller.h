// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// Subtracts a pulse that lies within the band at each peak of a burst, between its samples too.
///
/// This is iterative peak cancellation. It assumes that peaks are rare and far apart, and its error
/// falls within the band. With a low limit the pulses overlap and raise new peaks, some of which
/// outlast the passes. A peak at the very end of a burst has no pulse, and stays.
class PeakCanceller
{
public:
    static constexpr size_t fractions = 4, taps = 16;

    /// `interpolators` has `taps` coefficients for each fraction, from −¼ of a sample to ½.
    /// `pulses` has a row of `length` samples for each position and fraction in a stretch of that
    /// length, with the value 1 there. Within a quarter of a sample from a peak, `gate` times its
    /// power is left.
    PeakCanceller(Span<const float> interpolators, Span<const Complex> pulses, size_t length,
                  float gate);

    /// The burst must be at least as long as a pulse.
    void cancel(Span<Complex> burst, float limit) const;

private:
    struct Peak {
        Complex value;
        size_t fraction;
    };
    Peak highest_around(Span<Complex> burst, size_t position) const;

    Buffer<float> d_interpolators;
    Buffer<Complex> d_pulses;
    size_t d_length;
    float d_gate;
};

} // namespace gr::ncgfdm
