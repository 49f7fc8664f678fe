// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "frame_shape.h"

namespace gr::ncgfdm
{

/// The covariance between the antennas of all that is not the signal, across a frame.
///
/// Weighing by its inverse makes combining MMSE, which is also called interference rejection
/// combining. It is the sample covariance of the residuals, over a stretch of subcarriers and
/// blocks whose size the corrected Akaike criterion chooses: the whole frame for white noise, a few
/// subcarriers for an interferer, a block for a pulse. It assumes Gaussian noise, and cannot
/// resolve less than a subcarrier or a block. Two antennas reject one interferer at a frequency.
class NoiseField
{
public:
    explicit NoiseField(const FrameShape& shape);

    /// `trust` is empty, or the amplitude that whitens what a filter has left at each cell.
    void start(size_t antennas, PerAntenna<Span<const float>> trust);

    void forget(size_t blocks);
    /// Takes the residuals of a block's first `width` cells, a spectrum apart for each antenna, and
    /// overwrites them. `counts` says how many samples each is, and null means one. Each is zero
    /// where its count is.
    void add(size_t block, Complex* residuals, const float* counts, size_t width);
    /// The part of the residuals that no count goes with.
    void add_uncounted(size_t block, Complex* residuals);
    /// `inflation` makes up for what a fit has taken out of the residuals.
    void estimate(float inflation);
    /// The same for one block by itself, over a few subcarriers.
    void estimate_block(size_t block, float inflation);
    /// Carries the estimate for the last block on, up to so many.
    void extend(size_t blocks);

    /// Multiplies the first `width` cells of a block's spectra by the inverse covariance.
    void weigh(size_t block, Complex* spectra, size_t width);
    /// uᴴ·R⁻¹·v at a cell of the first row.
    Complex product(size_t block, size_t cell, const PerAntenna<Complex>& u,
                    const PerAntenna<Complex>& v) const;
    /// Σ energies·R⁻¹ over a block's first `width` cells, on an antenna's diagonal.
    float precision(size_t block, size_t antenna, const float* energies, size_t width) const;
    /// Whether most of a block's noise comes from one direction, as an interferer's does.
    bool is_directional(size_t block) const;
    /// The mean over the frame.
    float variance(size_t antenna) const { return d_variances[antenna]; }

private:
    /// Sums of r·rᴴ.
    struct Tile {
        double count = 0, first = 0, second = 0;
        std::complex<double> cross;

        void add(const Tile& other, double weight);
    };

    void accumulate(size_t block, Complex* residuals, size_t width);
    Tile tile_at(size_t block, size_t column) const;
    Tile covariance(const Tile& sums) const;
    double determinant(const Tile& covariance) const;
    double loss(const std::vector<Tile>& tiles, const Tile& overall) const;
    std::pair<size_t, size_t> choose_size(const Tile& total);
    void invert(const std::vector<Tile>& row, size_t reach, const Tile& overall, float inflation,
                size_t block);
    void copy_block(size_t from, size_t to);

    const FrameShape& d_shape;
    size_t d_stride, d_antennas = 1, d_blocks = 0;
    Field<float> d_trust;      // zero where nothing is sent
    Buffer<float> d_sums;      // for each block, a row for each of a tile's five parts
    Buffer<float> d_diagonal;  // of the inverse: a row for each block and antenna
    Buffer<Complex> d_crossed; // and the element above it
    Buffer<Complex> d_scratch;
    std::vector<Tile> d_tiles, d_pooled, d_row;
    PerAntenna<float> d_variances{};
};

} // namespace gr::ncgfdm
