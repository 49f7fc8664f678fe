// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst_finder.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{

// Chance lifts no bin this far over the median in every segment of a preamble.
constexpr float crowded_contrast = 20;
// The search starts afresh on each piece. Short ones waste little when a burst is near.
constexpr int64_t first_piece = 2, longest_piece = 16; // in preambles

} // namespace

BurstFinder::BurstFinder(const Whitener& whitener, size_t period, size_t preamble_length,
                         float threshold)
    : d_whitener(whitener), d_search(period, preamble_length, threshold), d_length(preamble_length)
{
}

bool BurstFinder::is_crowded(int64_t candidate) const
{
    const int64_t hop = d_whitener.hop(), first = (candidate - d_origin + hop - 1) / hop;
    const int64_t last = std::max(first, (candidate + d_length - d_origin) / hop - 2);
    return *std::min_element(&d_contrasts[first], &d_contrasts[last] + 1) > crowded_contrast;
}

std::tuple<bool, int64_t, bool> BurstFinder::find(const Stream& stream, int64_t position)
{
    const int64_t hop = d_whitener.hop();
    for (int64_t piece = first_piece;; piece = std::min(2 * piece, longest_piece)) {
        const int64_t origin = position - (position % hop + hop) % hop;
        const int64_t held = d_contrasts.size();
        const int64_t stale = origin < d_origin ? held : std::min((origin - d_origin) / hop, held);
        d_whitened.erase(d_whitened.begin(), d_whitened.begin() + stale * hop);
        d_contrasts.erase(d_contrasts.begin(), d_contrasts.begin() + stale);
        d_origin = origin;

        const int64_t wanted = origin + piece * d_length, most = stream.end() - 2 * hop;
        int64_t end = origin + d_whitened.size();
        for (; end < wanted && end <= most; end += hop) {
            d_whitened.resize(d_whitened.size() + hop);
            d_contrasts.push_back(d_whitener.whiten(stream, end, &d_whitened[end - origin]));
        }
        const auto [found, next] = d_search.find({d_whitened, origin}, position);
        if (found || end > most)
            return {found, next, found && is_crowded(next)};
        position = next;
    }
}

} // namespace gr::ncgfdm
