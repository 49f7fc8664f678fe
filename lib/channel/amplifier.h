// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// Replaces each sample with what Rapp's amplifier adds to it: x/(1 + |x/saturation|^2p)^(1/2p) −
/// x.
void rapp_distortion(Span<Complex> samples, float saturation, float smoothness);

} // namespace gr::ncgfdm
