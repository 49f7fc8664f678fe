// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <vector>

namespace gr::ncgfdm
{

struct Path {
    int64_t delay;
    float power;
};

/// The delay at which an FFT window gathers the least interference. The first path is the
/// strongest, and stays within the prefix. `resolution` is a symbol period, in samples.
int64_t best_window(const std::vector<Path>& paths, int64_t prefix, int64_t resolution);

} // namespace gr::ncgfdm
