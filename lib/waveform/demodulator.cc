// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/demodulator.h>

#include "simd/ops.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace gr::ncgfdm
{

Demodulator::Demodulator(const Grid& grid, Detector::Kind kind, float noise_variance)
    : d_grid(grid), d_noise_variance(noise_variance), d_analyse(grid, Fft::forward),
      d_detector(grid, kind), d_spectrum(grid.cells()), d_detected(grid.symbols()),
      d_decisions(grid.symbols())
{
    d_detector.set_channel(nullptr, noise_variance);
}

void Demodulator::set_recovery(const ComplexRows& basis, const ComplexRows& probes,
                               Constellation constellation, size_t iterations)
{
    require(basis.rows() == probes.rows() && basis.columns() == probes.columns() &&
                (!basis.rows() || basis.columns() == d_grid.symbols()),
            "the recovery was designed for another grid");
    d_basis = basis, d_probes = probes;
    d_constellation = constellation;
    d_iterations = basis.rows() ? iterations : 0;
}

size_t Demodulator::demodulate(Span<const Complex> samples, Span<Complex> symbols,
                               Span<const Complex> channels, size_t taps)
{
    const Grid& g = d_grid;
    const size_t blocks = symbols.size / g.symbols();
    require(symbols.size == blocks * g.symbols() && samples.size == blocks * g.block_length(),
            "samples and symbols must be the same number of whole blocks");
    require(taps <= g.body_length() && (channels.size == taps || channels.size == taps * blocks),
            "give one impulse response, or one for each block");
    if (taps == 0 && d_has_channel)
        d_detector.set_channel(nullptr, d_noise_variance);
    d_has_channel = taps != 0;

    size_t iterations = 0;
    for (size_t i = 0; i < blocks; i++) {
        if (i * taps < channels.size)
            set_channel(channels.data + i * taps, taps);
        Complex* out = symbols.data + i * g.symbols();
        d_analyse(samples.data + i * g.block_length() + g.cp_length, d_spectrum.data());
        d_detector.detect(d_spectrum.data(), d_iterations ? d_detected.data() : out);
        iterations += recover(out);
    }
    return iterations;
}

void Demodulator::set_channel(const Complex* impulse_response, size_t taps)
{
    d_body.assign(d_grid.body_length(), 0);
    const float scale = std::sqrt(float(d_body.size())); // undoes the unitary scaling
    ops().accumulate(d_body.data(), impulse_response, scale, taps);
    d_analyse(d_body.data(), d_spectrum.data());
    d_detector.set_channel(d_spectrum.data(), d_noise_variance);
}

size_t Demodulator::recover(Complex* symbols)
{
    const size_t count = d_grid.symbols();
    Complex coefficients[ComplexRows::most_rows];
    if (d_iterations) // the decisions start at zero
        d_probes.project(d_detected.data(), coefficients);
    for (size_t done = 1; done <= d_iterations; done++) {
        d_basis.expand(coefficients, symbols);
        ops().blend(symbols, d_detected.data(), 1, symbols, -1, count);
        if (done == d_iterations)
            break;
        if (done == 1) {
            d_constellation.decide(symbols, d_decisions.data(), count);
            ops().blend(symbols, d_detected.data(), 1, d_decisions.data(), -1, count);
            d_probes.project(symbols, coefficients);
            d_counted = d_decisions;
        } else if (!revise(symbols, coefficients)) {
            return done;
        }
    }
    return d_iterations;
}

/// Decides again, and returns whether anything changed. Few decisions do, so the coefficients
/// are corrected for those alone.
bool Demodulator::revise(const Complex* symbols, Complex* coefficients)
{
    constexpr size_t stretch = 64;
    bool changed = false;
    for (size_t first = 0, count = d_grid.symbols(); first < count; first += stretch) {
        const size_t end = std::min(first + stretch, count);
        if (!d_constellation.decide(symbols + first, &d_decisions[first], end - first))
            continue;
        changed = true;
        for (size_t i = first; i < end; i++) {
            if (std::memcmp(&d_decisions[i], &d_counted[i], sizeof(Complex)) == 0)
                continue;
            const Complex change = d_decisions[i] - std::exchange(d_counted[i], d_decisions[i]);
            for (size_t r = 0; r < d_probes.rows(); r++)
                coefficients[r] -= std::conj(d_probes.row(r)[i]) * change;
        }
    }
    return changed;
}

} // namespace gr::ncgfdm
