// SPDX-License-Identifier: GPL-3.0-or-later
// The k = 7, (133, 171) code. The first generator's bits are numbered before the second's.
#pragma once

#include <gnuradio/ncgfdm/types.h>

namespace gr::ncgfdm
{

constexpr size_t code_memory = 6;

/// Reads the six bits before `input` too.
void convolve(const uint8_t* input, uint8_t* code, ptrdiff_t steps);

/// If the signs of the ratios are already a codeword, no decoder can do better: this gives its
/// input, and returns true.
bool invert_if_clean(const float* ratios, size_t steps, uint8_t* input);

/// The likeliest inputs in order, `steps` bits each, until `bits` is full. They start with the
/// bits of `prefix`. Returns how many there were.
size_t likeliest_inputs(const float* ratios, size_t steps, Span<const uint8_t> prefix,
                        Span<uint8_t> bits);

} // namespace gr::ncgfdm
