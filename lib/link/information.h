// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/constellation.h>

namespace gr::ncgfdm
{

/// The SNR of a flat channel whose symbols would carry as much as a frame's equalised ones: the
/// mutual-information effective SNR. It tells whether decoding can succeed, for far less than a
/// decoder's failure costs.
///
/// A symbol counts as log2((1 + SNR)/(1 + SNR/points)), which is under the mutual information but
/// has its shape. The SNR is each pilot's weight, lowered where its block's pilots show more error
/// than their weights say. So a disturbance of a few cells counts as if it were in all of them.
float effective_snr(Span<const Complex> symbols, Span<const float> weights,
                    Span<const Complex> known, Span<const int32_t> pilots, size_t block_symbols,
                    float points);

/// What was most likely sent in each cell that has a weight, by the equaliser and by the decoder's
/// `priors`, as Mapper::scatter lays them out. `known` is what was sent, or zero.
void likeliest_symbols(Span<const Complex> symbols, Span<const float> weights,
                       Span<const Complex> known, Span<const float> priors,
                       const Constellation& constellation, Span<Complex> out);

} // namespace gr::ncgfdm
