// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/grid.h>

#include <algorithm>
#include <array>

namespace gr::ncgfdm
{

constexpr size_t most_antennas = 2;

template <class T>
using PerAntenna = std::array<T, most_antennas>;

/// What every frame of a link has in common.
struct FrameShape {
    /// `active` flags the subcarriers in use, and `pilots` indexes the symbols of a block.
    /// `preamble` holds the spectra of the preamble's blocks.
    FrameShape(const Grid& grid, Span<const uint8_t> active, Span<const int32_t> pilots,
               Span<const Complex> preamble);

    Grid grid;
    Buffer<float> active;
    std::vector<int32_t> pilots;
    Buffer<Complex> preamble;
    size_t preamble_blocks;
    Buffer<float> power; ///< the mean of each cell, under symbols of unit power
    float total_power;

    /// The cell at the centre of a symbol's subcarrier. It lies in the first row.
    size_t centre_of(int32_t symbol) const { return symbol % grid.subcarriers + 1; }
    /// The power of each cell, from that of each subcarrier.
    void spread_power(const float* subcarriers, float* cells) const;
};

/// A row of items for each block and antenna of a frame. The preamble's blocks come first.
template <class T>
class Field
{
public:
    /// What it held is then of no meaning.
    void reshape(size_t blocks, size_t antennas, size_t width)
    {
        d_blocks = blocks, d_antennas = antennas, d_width = width;
        d_items.resize(std::max(size(), d_items.size()));
    }
    void clear() { std::fill_n(d_items.begin(), size(), T{}); }

    size_t blocks() const { return d_blocks; }
    size_t antennas() const { return d_antennas; }
    size_t width() const { return d_width; }
    size_t size() const { return d_blocks * d_antennas * d_width; }
    T* operator()(size_t block = 0, size_t antenna = 0)
    {
        return d_items.data() + (block * d_antennas + antenna) * d_width;
    }
    const T* operator()(size_t block = 0, size_t antenna = 0) const
    {
        return d_items.data() + (block * d_antennas + antenna) * d_width;
    }

private:
    size_t d_blocks = 0, d_antennas = 0, d_width = 0;
    Buffer<T> d_items;
};

} // namespace gr::ncgfdm
