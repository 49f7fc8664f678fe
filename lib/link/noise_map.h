// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/constellation.h>

namespace gr::ncgfdm
{

/// Lowers the weights of the subcarriers, and of the subsymbols, that are plainly noisier than
/// the rest of their frame. Returns whether that changed enough to be worth decoding again.
///
/// The symbols lie in rows of `width` subcarriers. `known` is what was sent, or zero.
bool weigh_by_noise(Span<const Complex> symbols, Span<const Complex> known, size_t width,
                    const Constellation& constellation, Span<float> weights);

} // namespace gr::ncgfdm
