// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>

namespace gr::ncgfdm
{

/// A Kalman filter for the delay that a sample clock's offset builds up over a burst.
///
/// Its state is the delay and its rate. It assumes that both start near zero and that the rate is
/// nearly constant, within about 50 ppm. It learns a far larger offset too slowly, and does not
/// follow a jump, as from lost samples.
class ClockTracker
{
public:
    /// Two crystals of ±20 ppm, and a little more.
    static constexpr double tolerance = 50e-6;

    explicit ClockTracker(double block_length)
        : d_rate_variance(std::pow(tolerance * block_length, 2))
    {
    }

    /// In samples.
    double delay() const { return d_delay; }

    void next_block()
    {
        d_delay += d_rate;
        d_delay_variance += 2 * d_covariance + d_rate_variance;
        d_covariance += d_rate_variance;
        d_rate_variance *= forgetting;
    }

    /// Takes a measured error in the delay, and returns the share of it that is believed.
    double correct(double error, double variance)
    {
        const double total = d_delay_variance + variance, limit = outlier * std::sqrt(total);
        const double delay_gain = d_delay_variance / total, rate_gain = d_covariance / total;
        error = std::clamp(error, -limit, limit);
        d_delay += delay_gain * error;
        d_rate += rate_gain * error;
        d_rate_variance -= rate_gain * d_covariance;
        d_covariance *= 1 - delay_gain;
        d_delay_variance *= 1 - delay_gain;
        return delay_gain * error;
    }

    /// Takes the delay that the channel's tracker has just absorbed, and which the pilots
    /// therefore never show. Unheeded, a wrong rate walks the channel out of its delay model.
    void take_over(double delay)
    {
        d_rate += taking_over * std::clamp(delay, -most_taken, most_taken);
    }

private:
    /// A rate that is wrong by the tolerance then leaves under half a sample in the channel. A
    /// larger step than the second is a fade's doing.
    static constexpr double taking_over = 0.1, most_taken = 0.1;
    /// The rate is never final, since the channel's tracker takes up some of the delay too.
    static constexpr double forgetting = 1.02;
    /// In standard deviations. Lost samples or a collision must not throw the window off the burst.
    static constexpr double outlier = 4;

    double d_delay = 0, d_rate = 0, d_delay_variance = 0, d_covariance = 0, d_rate_variance;
};

} // namespace gr::ncgfdm
