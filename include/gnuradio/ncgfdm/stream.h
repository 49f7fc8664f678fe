// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// The finite samples of a stream that a receiver still holds. All others read as zero.
struct Stream {
    Span<const Complex> samples;
    int64_t origin; ///< the stream position of samples[0]

    int64_t end() const { return origin + int64_t(samples.size); }

    /// Reads (x − dc)·scale, limited so that no later sum can overflow.
    void read(int64_t position, size_t count, Complex dc, float scale, Complex* out) const;
};

} // namespace gr::ncgfdm
