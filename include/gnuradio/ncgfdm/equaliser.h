// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/detector.h>
#include <gnuradio/ncgfdm/smooth_canceller.h>
#include <gnuradio/ncgfdm/synchroniser.h>
#include <gnuradio/ncgfdm/transforms.h>

namespace gr::ncgfdm
{

/// What is known of the blocks after a preamble.
struct FrameKnowledge {
    /// The pilots in their cells. The first `known_cells` cells hold what was sent in full.
    Span<const Complex> reference;
    size_t known_cells = 0;
    /// Lets decisions refine the estimates. Without it only the pilots are used.
    const Constellation* constellation = nullptr;
    /// The TD-NC-GFDM smooth signal, in orthonormal rows, if one is to be removed.
    const ComplexRows* smooth_basis = nullptr;
    size_t iterations = 0;
    /// The equaliser gives up once it has lost the channel, and two blocks in a row have less than
    /// this SNR. It then returns infinity, and leaves the later blocks as they were.
    float least_snr = 0;
};

/// Turns the blocks of a burst into unbiased soft symbols, while it follows the carrier's
/// phase, the sample clock and the channel.
///
/// It is a frequency-domain MMSE equaliser, so it assumes that the echoes fit in the prefix. What
/// reaches in from another block is not removed, and the weights do not allow for it.
class Equaliser
{
public:
    /// Both arrays index the symbols of a block. `active` flags the subcarriers in use.
    Equaliser(const Grid& grid, Span<const uint8_t> active, Span<const int32_t> pilots);
    Equaliser(const Equaliser& other);
    Equaliser& operator=(const Equaliser& other);
    ~Equaliser();

    /// Fills whole blocks of `symbols`, and `weights` with their inverse noise variances.
    /// Returns the mean square error of the pilots.
    float equalise(const Stream& stream, const Lock& lock, const FrameKnowledge& frame,
                   Span<Complex> symbols, Span<float> weights);

private:
    class Stages;
    std::unique_ptr<Stages> d_stages;
};

} // namespace gr::ncgfdm
