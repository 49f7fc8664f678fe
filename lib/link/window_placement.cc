// SPDX-License-Identifier: GPL-3.0-or-later
#include "window_placement.h"

#include <algorithm>
#include <limits>

namespace gr::ncgfdm
{
namespace
{
// The window keeps this many symbol periods ahead of a path, whose pulse starts before its peak.
constexpr float early_margin = 2;
// A path deep in the prefix brings in the smoothing signal: a little at once, and much at the end.
constexpr float shallow_cost = 0.1f, deep_cost = 2;
} // namespace

int64_t best_window(const std::vector<Path>& paths, int64_t prefix, int64_t resolution)
{
    // A path's cost, in samples of interference: an early one runs into the next block, and a
    // late one brings in first the smoothing signal and then the previous block.
    const float margin = std::min(early_margin * resolution, 0.25f * prefix);
    const auto cost = [&](float lag) {
        const float depth = std::clamp(lag / std::max<float>(prefix, 1), 0.0f, 1.0f);
        const float squared = depth * depth;
        return std::max(margin - lag, 0.0f) + std::max(lag - prefix, 0.0f) +
               margin * (shallow_cost * depth + deep_cost * squared * squared);
    };
    const int64_t strongest = paths.front().delay;
    int64_t best = strongest;
    float least = std::numeric_limits<float>::infinity();
    for (int64_t window = strongest; window >= strongest - prefix; window -= resolution) {
        float sum = 0;
        for (const auto& [delay, power] : paths)
            sum += power * cost(delay - window);
        if (sum < least)
            least = sum, best = window;
    }
    return best;
}

} // namespace gr::ncgfdm
