// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

/// A one-pole DC blocker: subtracts a running mean, which forgets with the given time constant.
/// It takes the mean so far and returns the new one, so how the stream is cut changes no bit.
/// It assumes a radio's bounded samples: one absurd value would ring for many time constants.
std::complex<double> block_dc(Span<Complex> samples, double time_constant,
                              std::complex<double> mean);

} // namespace gr::ncgfdm
