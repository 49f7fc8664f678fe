// SPDX-License-Identifier: GPL-3.0-or-later
#include "noise_field.h"

#include "simd/ops.h"

namespace gr::ncgfdm
{
namespace
{
// The samples have unit power, so no SNR over 55 dB is believed. The second keeps two antennas that
// carry the very same samples apart.
constexpr double least_variance = 3e-6, loading = 1e-4;
constexpr size_t growth = 3, parts = 5, cells_for_a_block = 24;
// A covariance from fewer samples, beyond one for each antenna, is too unsure to use.
constexpr double fewest_spare_samples = 3;
// In nats: what a smaller stretch must gain over the whole frame.
constexpr double least_gain = 5;
constexpr float least_coherence = 0.35f;
} // namespace

void NoiseField::Tile::add(const Tile& other, double weight)
{
    count += weight * other.count, first += weight * other.first;
    second += weight * other.second, cross += weight * other.cross;
}

NoiseField::NoiseField(const FrameShape& shape)
    : d_shape(shape), d_stride(shape.grid.stride), d_scratch(2 * d_stride)
{
}

void NoiseField::start(size_t antennas, PerAntenna<Span<const float>> trust)
{
    const size_t cells = d_shape.grid.cells();
    d_antennas = antennas;
    d_trust.reshape(1, antennas, cells);
    for (size_t a = 0; a < antennas; a++) {
        require(!trust[a].size || trust[a].size == cells, "the lock was made for another grid");
        for (size_t i = 0; i < cells; i++)
            d_trust(0, a)[i] = d_shape.power[i] > 0 ? (trust[a].size ? trust[a][i] : 1) : 0;
    }
}

void NoiseField::forget(size_t blocks)
{
    d_blocks = blocks;
    d_sums.assign(blocks * parts * d_stride, 0);
}

void NoiseField::add(size_t block, Complex* residuals, const float* counts, size_t width)
{
    accumulate(block, residuals, width);
    float* __restrict sums = &d_sums[block * parts * d_stride];
    for (size_t row = 0; row < width; row += d_stride) {
        const float* power = &d_shape.power[row];
        for (size_t c = 0; c < d_stride; c++)
            sums[c] += power[c] > 0 ? (counts ? counts[row + c] : 1) : 0;
    }
}

void NoiseField::add_uncounted(size_t block, Complex* residuals)
{
    accumulate(block, residuals, d_shape.grid.cells());
}

void NoiseField::accumulate(size_t block, Complex* residuals, size_t width)
{
    const size_t cells = d_shape.grid.cells(), n = d_stride;
    float* sums = &d_sums[block * parts * n];
    for (size_t a = 0; a < d_antennas; a++)
        ops().weigh(residuals + a * cells, residuals + a * cells, d_trust(0, a), width);
    for (size_t row = 0; row < width; row += n) {
        const Complex* x = residuals + row;
        ops().add_powers(sums + n, x, n);
        if (d_antennas == 1)
            continue;
        ops().add_powers(sums + 2 * n, x + cells, n);
        Complex* crossed = reinterpret_cast<Complex*>(sums + 3 * n);
        ops().multiply_conj(d_scratch.data(), x, x + cells, n);
        ops().blend(crossed, crossed, 1, d_scratch.data(), 1, n);
    }
}

/// With one antenna, the second has unit variance and no part in anything.
NoiseField::Tile NoiseField::covariance(const Tile& sums) const
{
    const double share = 1 / sums.count;
    const auto loaded = [&](double sum) {
        return std::max(sum, 0.0) * share * (1 + loading) + least_variance;
    };
    return {sums.count, loaded(sums.first), d_antennas > 1 ? loaded(sums.second) : 1,
            sums.cross * share};
}

double NoiseField::determinant(const Tile& r) const
{
    const double diagonal = r.first * r.second;
    return std::max(diagonal - std::norm(r.cross), loading * diagonal);
}

/// What fresh samples would cost under each tile's covariance, in nats.
double NoiseField::loss(const std::vector<Tile>& tiles, const Tile& overall) const
{
    const double p = d_antennas;
    double sum = 0;
    Tile sparse;
    for (const Tile& tile : tiles) {
        const double n = tile.count;
        if (n < p + fewest_spare_samples)
            sparse.add(tile, 1);
        else
            sum += n * (std::log(float(determinant(covariance(tile)))) + p * n / (n - p));
    }
    const double trace = sparse.first * overall.second + sparse.second * overall.first -
                         2 * (sparse.cross * std::conj(overall.cross)).real();
    return sum + sparse.count * std::log(determinant(overall)) + trace / determinant(overall);
}

/// (blocks, columns). It pools d_tiles as it goes.
std::pair<size_t, size_t> NoiseField::choose_size(const Tile& total)
{
    const auto pool = [](std::vector<Tile>& tiles, size_t rows, size_t columns, size_t down,
                         size_t across) {
        const size_t narrower = (columns + across - 1) / across;
        for (size_t row = 0; row < rows; row++)
            for (size_t c = 0; c < narrower; c++) {
                Tile sum = row % down ? tiles[row / down * narrower + c] : Tile{};
                for (size_t i = c * across; i < std::min((c + 1) * across, columns); i++)
                    sum.add(tiles[row * columns + i], 1);
                tiles[row / down * narrower + c] = sum;
            }
        tiles.resize((rows + down - 1) / down * narrower);
    };
    const Tile overall = covariance(total);
    std::pair best{2 * d_blocks, 2 * d_stride};
    double least = loss({total}, overall) - least_gain;
    for (size_t height = 1, rows = d_blocks;; height *= growth) {
        d_pooled = d_tiles;
        for (size_t width = 1, columns = d_stride;; width *= growth) {
            if (total.count > d_pooled.size() * (2 * d_antennas + fewest_spare_samples))
                if (const double trial = loss(d_pooled, overall); trial < least)
                    least = trial,
                    best = {rows > 1 ? height : 2 * d_blocks, columns > 1 ? width : 2 * d_stride};
            if (columns == 1)
                break;
            pool(d_pooled, rows, columns, 1, growth);
            columns = d_pooled.size() / rows;
        }
        if (rows == 1)
            return best;
        pool(d_tiles, rows, d_stride, growth, 1);
        rows = d_tiles.size() / d_stride;
    }
}

NoiseField::Tile NoiseField::tile_at(size_t block, size_t c) const
{
    const size_t n = d_stride;
    const float* sums = &d_sums[block * parts * n];
    return {sums[c], sums[n + c], sums[2 * n + c], {sums[3 * n + 2 * c], sums[3 * n + 2 * c + 1]}};
}

void NoiseField::estimate_block(size_t block, float inflation)
{
    Tile total{1e-9, 0, 0, 0};
    d_row.resize(d_stride);
    for (size_t c = 0; c < d_stride; c++)
        total.add(d_row[c] = tile_at(block, c), 1);
    invert(d_row, cells_for_a_block / (2 * d_shape.grid.subsymbols), covariance(total), inflation,
           block);
}

bool NoiseField::is_directional(size_t block) const
{
    if (d_antennas == 1)
        return false;
    const float* diagonal = &d_diagonal[block * 2 * d_stride];
    float sum = 0, count = 1e-9f;
    for (size_t c = 0; c < d_stride; c++)
        if (d_shape.power[c] > 0)
            sum +=
                std::norm(d_crossed[block * d_stride + c]) / (diagonal[c] * diagonal[d_stride + c]),
                count++;
    return sum > least_coherence * count;
}

void NoiseField::estimate(float inflation)
{
    const size_t n = d_stride;
    Tile total{1e-9, 0, 0, 0};
    d_tiles.resize(d_blocks * n);
    for (size_t b = 0; b < d_blocks; b++)
        for (size_t c = 0; c < n; c++)
            total.add(d_tiles[b * n + c] = tile_at(b, c), 1);
    const Tile overall = covariance(total);
    d_variances = {float(inflation * overall.first), float(inflation * overall.second)};
    const auto [height, width] = choose_size(total);

    // Each block and column gets the stretch that is centred on it.
    d_diagonal.resize(d_blocks * d_antennas * n), d_crossed.resize(d_blocks * n);
    d_row.assign(n, Tile{});
    for (size_t b = 0, first = 0, end = 0; b < d_blocks; b++) {
        const size_t had = first + end;
        for (; end < std::min(b + height / 2 + 1, d_blocks); end++)
            for (size_t c = 0; c < n; c++)
                d_row[c].add(tile_at(end, c), 1);
        for (; first + height / 2 < b; first++)
            for (size_t c = 0; c < n; c++)
                d_row[c].add(tile_at(first, c), -1);
        if (first + end == had)
            copy_block(b - 1, b);
        else
            invert(d_row, width / 2, overall, inflation, b);
    }
}

void NoiseField::invert(const std::vector<Tile>& row, size_t reach, const Tile& overall,
                        float inflation, size_t block)
{
    float* diagonal = &d_diagonal[block * d_antennas * d_stride];
    Tile sums;
    for (size_t c = 0, first = 0, end = 0; c < d_stride; c++) {
        for (; end < std::min(c + reach + 1, d_stride); end++)
            sums.add(row[end], 1);
        for (; first + reach < c; first++)
            sums.add(row[first], -1);
        Tile filled = sums;
        filled.add(overall, std::max(d_antennas + fewest_spare_samples - sums.count, 0.0));
        filled.count = std::max(sums.count, d_antennas + fewest_spare_samples);
        const Tile r = covariance(filled);
        // The inverse of a sample covariance is too large by n/(n − antennas).
        const double scale = (r.count - d_antennas) / (r.count * determinant(r) * inflation);
        diagonal[c] = scale * r.second;
        if (d_antennas > 1)
            diagonal[d_stride + c] = scale * r.first,
                                d_crossed[block * d_stride + c] = Complex(-scale * r.cross);
    }
}

void NoiseField::copy_block(size_t from, size_t to)
{
    const size_t width = d_antennas * d_stride;
    std::copy_n(&d_diagonal[from * width], width, &d_diagonal[to * width]);
    std::copy_n(&d_crossed[from * d_stride], d_stride, &d_crossed[to * d_stride]);
}

void NoiseField::extend(size_t blocks)
{
    d_diagonal.resize(blocks * d_antennas * d_stride), d_crossed.resize(blocks * d_stride);
    for (; d_blocks < blocks; d_blocks++)
        copy_block(d_blocks - 1, d_blocks);
}

void NoiseField::weigh(size_t block, Complex* spectra, size_t width)
{
    const size_t cells = d_shape.grid.cells(), n = d_stride;
    const float* diagonal = &d_diagonal[block * d_antennas * n];
    for (size_t row = 0; row < width; row += n) {
        Complex* x = spectra + row;
        if (d_antennas > 1)
            ops().weigh_pair(x, x + cells, d_trust(0, 0) + row, d_trust(0, 1) + row, diagonal,
                             &d_crossed[block * n], n);
        else
            ops().weigh_single(x, d_trust() + row, diagonal, n);
    }
}

Complex NoiseField::product(size_t block, size_t cell, const PerAntenna<Complex>& u,
                            const PerAntenna<Complex>& v) const
{
    const float* diagonal = &d_diagonal[block * d_antennas * d_stride + cell];
    const float first = d_trust()[cell];
    Complex sum = first * first * diagonal[0] * std::conj(u[0]) * v[0];
    if (d_antennas > 1) {
        const float second = d_trust(0, 1)[cell];
        const Complex crossed = first * second * d_crossed[block * d_stride + cell];
        sum += second * second * diagonal[d_stride] * std::conj(u[1]) * v[1] +
               std::conj(u[0]) * crossed * v[1] + std::conj(u[1] * crossed) * v[0];
    }
    return sum;
}

float NoiseField::precision(size_t block, size_t antenna, const float* energies, size_t width) const
{
    const float* diagonal = &d_diagonal[(block * d_antennas + antenna) * d_stride];
    float sum = 0;
    for (size_t row = 0; row < width; row += d_stride) {
        const float *trust = d_trust(0, antenna) + row, *energy = energies + row;
#pragma omp simd reduction(+ : sum)
        for (size_t c = 0; c < d_stride; c++)
            sum += energy[c] * trust[c] * trust[c] * diagonal[c];
    }
    return sum;
}

} // namespace gr::ncgfdm
