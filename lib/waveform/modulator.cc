// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/modulator.h>

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{

Modulator::Modulator(const Grid& grid)
    : d_grid(grid), d_spread(grid), d_synthesise(grid, Fft::inverse),
      d_smoothing(std::make_shared<Smoothing>()), d_to_prefix(grid.cells()),
      d_spectrum(grid.cells()), d_previous(grid.cells()), d_scratch(grid.cells()),
      d_head(grid.cp_length), d_previous_head(grid.cp_length)
{
    for (size_t cell = 0; cell < grid.cells(); cell++)
        d_to_prefix[cell] =
            root_of_unity(-grid.bin(cell) * int64_t(grid.cp_length), grid.body_length());
}

void Modulator::check(const Smoothing& s) const
{
    const size_t size = s.rank * d_grid.cells();
    require(s.probes.size() == size && (s.spectra.empty() || s.spectra.size() == size),
            "the smoothing was designed for another grid");
    require(s.rank ? s.signals.size() % s.rank == 0 : s.signals.empty(),
            "the smoothing needs one signal for each probe");
    require(s.length() <= d_grid.block_length() && s.taper.size() <= d_grid.cp_length,
            "the smoothing is too long");
}

void Modulator::set_smoothing(std::shared_ptr<const Smoothing> smoothing)
{
    require(smoothing != nullptr, "plain GFDM is an empty Smoothing, not a null one");
    check(*smoothing);
    d_smoothing = std::move(smoothing);
}

void Modulator::modulate(Span<const Complex> symbols, Span<Complex> samples)
{
    const size_t blocks = symbols.size / d_grid.symbols();
    require(symbols.size == blocks * d_grid.symbols() &&
                samples.size == blocks * d_grid.block_length(),
            "symbols and samples must be the same number of whole blocks");
    for (size_t i = 0; i < blocks; i++) {
        d_spread(symbols.data + i * d_grid.symbols(), d_spectrum.data());
        emit(samples.data + i * d_grid.block_length());
    }
}

void Modulator::modulate_spectra(Span<const Complex> spectra, Span<Complex> samples)
{
    const size_t cells = d_grid.cells(), blocks = spectra.size / cells;
    require(spectra.size == blocks * cells && samples.size == blocks * d_grid.block_length(),
            "spectra and samples must be the same number of whole blocks");
    for (size_t i = 0; i < blocks; i++) {
        std::copy_n(spectra.data + i * cells, cells, d_spectrum.begin());
        emit(samples.data + i * d_grid.block_length());
    }
}

void Modulator::finish(const Smoothing& tail, Span<Complex> samples)
{
    check(tail);
    require(samples.size >= tail.length(), "no room for the tail");
    std::fill(samples.begin(), samples.end(), Complex{});
    measure(tail, d_previous.data());
    add_front(tail, samples.data);
    std::fill(d_previous.begin(), d_previous.end(), Complex{});
    std::fill(d_previous_head.begin(), d_previous_head.end(), Complex{});
}

void Modulator::emit(Complex* block)
{
    const Smoothing& s = *d_smoothing;
    const size_t cells = d_grid.cells(), prefix = d_grid.cp_length;
    Complex *spectrum = d_spectrum.data(), *scratch = d_scratch.data();
    if (s.rank) {
        ops().multiply(scratch, spectrum, d_to_prefix.data(), cells);
        ops().blend(scratch, d_previous.data(), 1, scratch, -1, cells);
        measure(s, scratch);
    }
    if (!s.spectra.empty()) {
        ops().expand(scratch, {s.spectra.data(), s.rank, cells}, d_coefficients.data(), cells);
        ops().multiply_conj(scratch, scratch, d_to_prefix.data(), cells);
        ops().blend(spectrum, spectrum, 1, scratch, 1, cells);
    }
    d_synthesise(spectrum, block + prefix);
    std::copy_n(block + d_grid.body_length(), prefix, block);
    std::copy_n(block + prefix, prefix, d_head.begin());
    add_front(s, block);
    d_previous.swap(d_spectrum);
    d_previous_head.swap(d_head);
}

void Modulator::measure(const Smoothing& s, const Complex* jump)
{
    d_coefficients.resize(s.rank);
    ops().project(d_coefficients.data(), {s.probes.data(), s.rank, d_grid.cells()}, jump,
                  d_grid.cells());
    // Eq. 24 is recursive: an overflow would otherwise spoil every later block.
    if (ops().copy_finite(d_coefficients.data(), d_coefficients.data(), s.rank))
        d_coefficients.assign(s.rank, 0);
}

void Modulator::add_front(const Smoothing& s, Complex* block)
{
    for (size_t n = 0; n < s.taper.size(); n++)
        block[n] += s.taper[n] * (d_previous_head[n] - block[n]);
    if (s.signals.empty())
        return;
    const size_t length = s.signals.size() / s.rank;
    for (size_t r = 0; r < s.rank; r++)
        ops().accumulate(block, &s.signals[r * length], d_coefficients[r], length);
}

} // namespace gr::ncgfdm
