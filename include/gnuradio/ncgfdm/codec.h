// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/constellation.h>

#include <memory>

namespace gr::ncgfdm
{

class Mapper;

/// Bytes to symbols and back, for one size of message in one set of cells: convolutional code,
/// puncturing, repetition, interleaving, scrambling and Gray mapping (docs/frame-format.md).
/// It keeps no state between calls, so threads may share it.
///
/// It decodes max-log soft bits with the Viterbi algorithm, and lists with a best-first search. It
/// assumes that the bits' errors are independent and that the weights are right up to one factor.
/// A disturbance that the weights do not show gives confident wrong bits, and a run of errors.
class Codec
{
public:
    /// `puncturing` flags which of the code's output bits are sent, and repeats; empty means no
    /// code. `cells` lists the symbols to use out of `frame_cells`, in the order they are filled.
    Codec(size_t bytes, Span<const uint8_t> puncturing, Constellation constellation,
          Span<const int32_t> cells, size_t frame_cells);

    /// Adds the message to its cells. `scrambler` has one bit in each byte.
    void encode(Span<const uint8_t> message, Span<const uint8_t> scrambler, float amplitude,
                Span<Complex> symbols) const;
    /// `weights` says how far to trust each symbol; their scale does not matter.
    void decode(Span<const Complex> symbols, Span<const float> weights,
                Span<const uint8_t> scrambler, Span<uint8_t> message) const;
    /// The bits that `encode` would send, as log-likelihood ratios of the given size: a plane of
    /// both axes of every cell for each bit of an axis.
    void as_ratios(Span<const uint8_t> message, Span<const uint8_t> scrambler, float size,
                   Span<float> places) const;

    /// The likeliest messages in order, as many as `messages` holds, of those that start with the
    /// bits of `prefix`. Returns how many there are. It suits short messages.
    size_t list(Span<const Complex> symbols, Span<const float> weights,
                Span<const uint8_t> scrambler, Span<const uint8_t> prefix,
                Span<uint8_t> messages) const;

private:
    size_t code_bits() const { return d_coded ? 2 * d_steps : d_steps; }
    uint8_t* code_of(Span<const uint8_t> message) const;
    const float* soften(Span<const Complex> symbols, Span<const float> weights,
                        Span<const uint8_t> scrambler) const;

    size_t d_bytes, d_steps;
    bool d_coded, d_punctured;
    float d_repetition;
    std::shared_ptr<const Mapper> d_mapper;
};

} // namespace gr::ncgfdm
