// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/constellation.h>

namespace gr::ncgfdm
{

/// Lowers the weights of the subcarriers, and of the subsymbols, that are plainly noisier than
/// the rest of their frame. Returns whether that changed enough to be worth decoding again.
///
/// It estimates each one's noise variance from the distance to the nearest or the known point, and
/// tests that against the median. So it assumes that most are undisturbed. Decisions understate a
/// noise that is larger than the points' spacing, which then shows only in the few known symbols.
///
/// The symbols lie in rows of `width` subcarriers. `known` is what was sent, or zero.
bool weigh_by_noise(Span<const Complex> symbols, Span<const Complex> known, size_t width,
                    const Constellation& constellation, Span<float> weights);

} // namespace gr::ncgfdm
