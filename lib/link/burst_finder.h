// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "frontend/sieve.h"

#include <gnuradio/ncgfdm/preamble_search.h>

#include <tuple>

namespace gr::ncgfdm
{

/// The preamble search, on a stream that is sifted only where it looks.
class BurstFinder
{
public:
    BurstFinder(const Sieve& sieve, size_t period, size_t preamble_length, float threshold);

    /// (true, the first candidate from `position` on, whether an interferer stands out there), or
    /// (false, where to go on once there are more samples, false).
    std::tuple<bool, int64_t, bool> find(const Stream& stream, int64_t position);

private:
    bool is_crowded(int64_t candidate) const;

    Sieve d_sieve;
    PreambleSearch d_search;
    int64_t d_length, d_origin = 0;
    Buffer<Complex> d_sifted; // from d_origin on
    std::vector<float> d_contrasts;
};

} // namespace gr::ncgfdm
