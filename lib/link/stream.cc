// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/stream.h>

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{

void Stream::read(int64_t position, size_t count, Complex dc, float scale, Complex* out) const
{
    constexpr float limit = 16; // the scale brings a burst to unit power
    const int64_t before = std::clamp<int64_t>(origin - position, 0, count);
    const int64_t until = std::clamp<int64_t>(end() - position, before, count);
    std::fill_n(out, before, Complex{});
    if (until > before)
        ops().condition(out + before, samples.data + (position + before - origin), dc, scale, limit,
                        until - before);
    std::fill(out + until, out + count, Complex{});
}

} // namespace gr::ncgfdm
