// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/detector.h>

namespace gr::ncgfdm
{

/// For each of an MMSE detector's `count` subcarriers: the gain that unbiases its symbols, and
/// their inverse noise variance after that. Both are zero where `active` is.
inline void unbias(const Detector& detector, const float* active, float* __restrict gains,
                   float* __restrict weights, size_t count)
{
    // A subcarrier that the channel wipes out gets next to no weight, and a noiseless one 60 dB.
    constexpr float most_error = 0.999f, least_error = 1e-6f;
    detector.mean_square_error(gains);
    for (size_t k = 0; k < count; k++) {
        const float error = gains[k] < most_error ? gains[k] : most_error;
        weights[k] = active[k] * (1 - error) / (error + least_error);
        gains[k] = active[k] / (1 - error);
    }
}

} // namespace gr::ncgfdm
