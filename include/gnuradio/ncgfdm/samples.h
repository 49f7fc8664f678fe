// SPDX-License-Identifier: GPL-3.0-or-later
// Small operations on whole arrays, and the choice of vector code behind every kernel.
#pragma once

#include <gnuradio/ncgfdm/types.h>

#include <string>

namespace gr::ncgfdm
{

/// The vector code in use: "avx2" or "generic". The environment's NCGFDM_SIMD overrides it.
std::string simd_path();
/// Every path that this processor can run, fastest first.
std::vector<std::string> simd_paths();

/// Copies with NaN and Inf as zero. Returns how many real or imaginary parts were.
size_t copy_finite(Span<const Complex> in, Span<Complex> out);
/// The largest magnitude.
float peak(Span<const Complex> samples);

} // namespace gr::ncgfdm
