// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/stream.h>

#include <utility>

namespace gr::ncgfdm
{

struct LagSums;

/// Finds stretches that repeat with the preamble's period, whatever their level.
///
/// This is Schmidl and Cox's timing metric ("Robust frequency and timing synchronization for
/// OFDM", IEEE Trans. Commun., 1997), as a normalised autocovariance, so that DC does not count. A
/// tone repeats at every lag and is told apart by a second, decoy lag. Sums are taken over segments
/// at fixed stream positions, so the result does not depend on how the stream was cut.
///
/// It assumes that channel and level hold for two periods, and needs to know nothing of the carrier
/// offset. Its timing is rough, since the prefix makes the peak a plateau. A stronger signal or a
/// click hides a preamble, and several tones together can pass the decoy.
class PreambleSearch
{
public:
    PreambleSearch(size_t period, size_t preamble_length, float threshold);
    ~PreambleSearch();

    /// (true, the start of the first candidate from `position` on), or (false, where to go on
    /// once there are more samples).
    std::pair<bool, int64_t> find(const Stream& stream, int64_t position);

private:
    double metric(size_t first) const;

    size_t d_period, d_decoy, d_segment, d_window;
    float d_threshold;
    std::vector<LagSums> d_sums; // a ring of one window's segments
};

} // namespace gr::ncgfdm
