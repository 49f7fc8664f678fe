// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/stream.h>

namespace gr::ncgfdm
{

/// Both take the positions from `first` up to `last`, as far as the stream holds them.
Complex mean_of(const Stream& stream, int64_t first, int64_t last);
/// The gain that brings them to unit power around `dc`, or zero if they have none.
float unit_scale(const Stream& stream, int64_t first, int64_t last, Complex dc);

} // namespace gr::ncgfdm
