// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "frontend/whitener.h"

#include <gnuradio/ncgfdm/preamble_search.h>

#include <tuple>

namespace gr::ncgfdm
{

/// The preamble search, on a stream that is whitened only where it looks.
class BurstFinder
{
public:
    BurstFinder(const Whitener& whitener, size_t period, size_t preamble_length, float threshold);

    /// (true, the first candidate from `position` on, whether an interferer stands out there), or
    /// (false, where to go on once there are more samples, false).
    std::tuple<bool, int64_t, bool> find(const Stream& stream, int64_t position);

private:
    bool is_crowded(int64_t candidate) const;

    Whitener d_whitener;
    PreambleSearch d_search;
    int64_t d_length, d_origin = 0;
    Buffer<Complex> d_whitened; // from d_origin on
    std::vector<float> d_contrasts;
};

} // namespace gr::ncgfdm
