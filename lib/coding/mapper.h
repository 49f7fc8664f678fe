// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/constellation.h>

namespace gr::ncgfdm
{

/// Code bits to symbols and back, for any code: interleaving, scrambling and Gray mapping.
/// It keeps no state between calls, so threads may share it.
class Mapper
{
public:
    /// At first no place carries a bit.
    Mapper(Constellation constellation, size_t frame_cells, size_t code_bits);

    /// The cell carries this code bit at one level of one axis. A bit may have several places.
    void place(int32_t cell, size_t axis, size_t level, uint32_t bit)
    {
        const uint32_t at = (level * d_frame_cells + cell) * 2 + axis;
        d_source[at] = bit;
        if (d_first_place[bit] == d_source.size())
            d_first_place[bit] = at;
        else
            d_further_places.push_back(at);
    }

    void check(Span<const int32_t> cells) const;
    void check(size_t scrambler, size_t symbols) const;

    /// Adds the bits, one in each byte, to their cells. `code` has room for one more.
    void map(uint8_t* code, const uint8_t* scrambler, float amplitude, Complex* symbols) const;

    /// The log-likelihood ratio of each code bit, positive for 0, if the weights are inverse
    /// noise variances. It is the max-log approximation for Gaussian noise, which is least exact
    /// for a dense constellation at a low SNR.
    void soften(const Complex* symbols, const float* weights, const uint8_t* scrambler,
                float* ratios) const;

    /// The reverse of `soften`: puts each code bit's ratio in its places, with the scrambler's
    /// sign. `places` has a plane of both axes of every cell for each level. `ratios` has room for
    /// one more.
    void scatter(float* ratios, const uint8_t* scrambler, Span<float> places) const;

    const Constellation& constellation() const { return d_constellation; }
    size_t frame_cells() const { return d_frame_cells; }

private:
    Constellation d_constellation;
    size_t d_frame_cells, d_code_bits;
    std::vector<uint32_t> d_source; // the bit at each level, cell and axis, or d_code_bits
    std::vector<uint32_t> d_first_place, d_further_places; // a bit not sent is one past the places
};

} // namespace gr::ncgfdm
