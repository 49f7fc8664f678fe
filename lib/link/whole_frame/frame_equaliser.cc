// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame_equaliser.h"

#include "link/unbias.h"
#include "simd/ops.h"

namespace gr::ncgfdm
{
namespace
{
constexpr size_t recovery_iterations = 4, most_widenings = 2;
// A slope that passes this many variances is taken whole. One whose interference is under the
// second, over the noise, is not worth reading a block again.
constexpr float clear_slope = 14, least_interference = 0.01f;
// The pilots' error counts as other than expected beyond this many standard deviations.
constexpr float clear_error = 2;

/// A measured ratio of so many squared errors to their expectation, drawn towards one.
float believed(float ratio, float count)
{
    const float excess = std::log(ratio), doubt = clear_error * clear_error / count;
    return excess * excess > doubt ? std::exp(excess - doubt / excess) : 1;
}
} // namespace

FrameEqualiser::FrameEqualiser(const FrameShape& shape, DelayBases bases)
    : d_shape(shape), d_spectra(d_shape), d_noise(d_shape),
      d_channel(d_shape, std::move(bases), d_noise),
      d_sounder(d_shape, d_spectra, d_noise, d_channel),
      d_pilots(d_shape, d_spectra, d_noise, d_channel),
      d_detector(shape.grid, Detector::Kind::mmse), d_spread(shape.grid),
      d_canceller(shape.grid.symbols()), d_scratch(most_antennas * shape.grid.cells()),
      d_sent(shape.grid.cells()), d_combined(d_sent), d_doubts(shape.grid.symbols()),
      d_powers(shape.grid.cells()), d_gains(shape.grid.subcarriers), d_known(shape.grid.symbols())
{
}

Sounding FrameEqualiser::sound(const std::vector<Branch>& branches, const Lock& lock, int64_t slack)
{
    require(slack >= 0, "the slack cannot be negative");
    d_blocks = 0;
    return d_sounder.sound(branches, lock, slack);
}

void FrameEqualiser::response(const std::vector<Branch>& branches, const Sounding& sounding,
                              Span<Complex> out)
{
    require(out.size == branches.size() * d_shape.grid.cells(),
            "give room for each antenna's cells");
    d_blocks = 0;
    d_sounder.start(branches, sounding, d_shape.preamble_blocks);
    std::copy_n(d_channel.response(d_shape.preamble_blocks - 1), out.size, out.data);
}

void FrameEqualiser::check(const FrameView& frame) const
{
    const size_t size = frame.symbols.size;
    require(size && size % d_shape.grid.symbols() == 0 && frame.weights.size == size &&
                frame.known.size == size,
            "symbols, weights and known symbols must cover the same whole blocks");
    require(frame.constellation || !frame.smooth_basis, "recovery needs a constellation");
}

float FrameEqualiser::equalise(const FrameView& frame, const Sounding& sounding)
{
    check(frame);
    const size_t blocks = frame.symbols.size / d_shape.grid.symbols();
    d_blocks = 0;
    d_sounder.start(frame.branches, sounding, d_shape.preamble_blocks + blocks);
    d_pilots.read(frame.known.data, sounding.has_interferer);
    d_channel.fit(true);
    d_noise.forget(d_spectra.blocks());
    d_sounder.add_residuals();
    d_pilots.align();
    d_noise.estimate(1 / (1 - d_channel.fitted_share()));
    if (frame.constellation) // a header is sturdy enough without
        d_channel.fit(true);
    d_channel.complete();
    d_blocks = blocks;
    return detect(frame);
}

float FrameEqualiser::refine(const FrameView& frame, Span<const float> priors)
{
    check(frame);
    require(frame.constellation && frame.symbols.size == d_blocks * d_shape.grid.symbols() &&
                (!frame.smooth_basis || d_smooth.blocks() == d_blocks),
            "only the frame that was equalised last can be refined");
    require(!priors.size || priors.size == 2 * frame.constellation->levels * frame.symbols.size,
            "give a prior for each bit of each cell, or none");
    d_spectra.resume(frame.branches);
    expect_symbols(frame, priors);
    correct_carrier(frame);
    d_noise.forget(d_spectra.blocks());
    d_sounder.add_residuals();
    for (size_t b = 0; b < d_blocks; b++) {
        if (frame.smooth_basis)
            ops().blend(d_doubts.data(), d_means(b), 1, d_smooth(b), 1, d_doubts.size());
        d_spread(frame.smooth_basis ? d_doubts.data() : d_means(b), d_sent.data());
        take_evidence(b);
    }
    d_noise.estimate(1);
    d_channel.fit(true);
    for (size_t done = 0; done < most_widenings && d_channel.widen(); done++)
        d_channel.fit(false);
    return detect(frame);
}

/// Fills d_means and d_variances.
void FrameEqualiser::expect_symbols(const FrameView& frame, Span<const float> priors)
{
    const Grid& g = d_shape.grid;
    const size_t count = g.symbols(), width = g.subcarriers;
    const Constellation& points = *frame.constellation;
    d_means.reshape(d_blocks, 1, count), d_variances.reshape(d_blocks, 1, width);
    d_variances.clear();
    for (size_t b = 0; b < d_blocks; b++) {
        const size_t first = b * count;
        const RealRows planes{priors.size ? priors.data + 2 * first : nullptr, points.levels,
                              2 * frame.symbols.size};
        ops().soft_symbols(d_means(b), d_doubts.data(), frame.symbols.data + first,
                           frame.weights.data + first, frame.known.data + first, planes,
                           points.step, points.bits == 1, count);
        float* __restrict variances = d_variances(b);
        for (size_t row = 0; row < count; row += width)
            for (size_t k = 0; k < width; k++)
                variances[k] += d_doubts[row + k].real() + d_doubts[row + k].imag();
        for (size_t k = 0; k < width; k++)
            variances[k] *= d_shape.active[k] / g.subsymbols;
    }
}

/// Each block's slope is drawn towards zero by what the frame's slopes show beyond their noise.
void FrameEqualiser::correct_carrier(const FrameView& frame)
{
    const Grid& g = d_shape.grid;
    const size_t width = g.subcarriers;
    float excess = 0, total = 1e-20f;
    d_lines.resize(d_blocks);
    for (size_t b = 0; b < d_blocks; b++) {
        Complex *weighted = d_doubts.data(), *matches = d_sent.data();
        ops().weigh(weighted, d_means(b), frame.weights.data + b * g.symbols(), g.symbols());
        for (size_t m = 0; m < g.subsymbols; m++) {
            Complex precision;
            ops().dot(matches[m], frame.symbols.data + b * g.symbols() + m * width,
                      weighted + m * width, width);
            ops().dot(precision, d_means(b) + m * width, weighted + m * width, width);
            d_powers[m] = precision.real();
        }
        const PhaseLine& line = d_lines[b] = d_spectra.fit_line(matches, d_powers.data());
        excess += std::min(line.slope * line.slope * line.slope_precision, clear_slope) - 1;
        total += line.slope_precision;
    }
    const float variance = std::max(excess, 0.0f) / total;
    for (size_t b = 0; b < d_blocks; b++) {
        auto [phase, slope, precision] = d_lines[b];
        if (slope * slope * precision < clear_slope)
            slope *= variance * precision / (variance * precision + 1);
        const bool matters =
            slope * slope * precision > 2 * least_interference * d_shape.total_power;
        d_spectra.correct(d_shape.preamble_blocks + b, phase, matters ? slope : 0);
    }
}

/// From d_sent, the spectrum of a block's mean symbols, to the channel's evidence and the noise.
void FrameEqualiser::take_evidence(size_t block)
{
    const size_t cells = d_sent.size(), b = d_shape.preamble_blocks + block;
    float *energies = d_channel.energies(b), *deviations = d_powers.data();
    d_channel.widths[b] = cells;
    d_shape.spread_power(d_variances(block), energies);
    for (size_t i = 0; i < cells; i++)
        deviations[i] = std::sqrt(std::max(energies[i], 0.0f));
    ops().add_powers(energies, d_sent.data(), cells);
    for (size_t a = 0; a < d_spectra.antennas(); a++) {
        Complex* left = &d_scratch[a * cells];
        ops().multiply_conj(d_channel.matched(b, a), d_spectra(b, a), d_sent.data(), cells);
        ops().multiply(left, d_channel.response(b, a), d_sent.data(), cells);
        ops().blend(left, d_spectra(b, a), 1, left, -1, cells);
    }
    d_noise.add(b, d_scratch.data(), nullptr, cells);
    for (size_t a = 0; a < d_spectra.antennas(); a++)
        ops().weigh(&d_scratch[a * cells], d_channel.response(b, a), deviations, cells);
    d_noise.add_uncounted(b, d_scratch.data());
}

float FrameEqualiser::detect(const FrameView& frame)
{
    const size_t count = d_shape.grid.symbols();
    d_smooth.reshape(frame.smooth_basis ? d_blocks : 0, 1, count);
    for (size_t b = 0; b < d_blocks; b++) {
        detect_block(d_shape.preamble_blocks + b, frame.symbols.data + b * count,
                     frame.weights.data + b * count);
        if (frame.smooth_basis)
            remove_smoothing(frame, b);
    }
    return calibrate(frame);
}

// Summed over the antennas, Hᴴ·R⁻¹·H is one real number at each cell, so the detector's matrices
// stay tridiagonal.
void FrameEqualiser::detect_block(size_t block, Complex* symbols, float* weights)
{
    const Grid& g = d_shape.grid;
    const size_t cells = g.cells(), width = g.subcarriers, size = d_spectra.antennas() * cells;
    Complex *combiner = d_scratch.data(), *combined = d_combined.data();
    std::copy_n(d_channel.response(block), size, combiner);
    d_noise.weigh(block, combiner, cells);
    std::fill(d_combined.begin(), d_combined.end(), Complex{});
    std::fill(d_powers.begin(), d_powers.end(), 0.0f);
    for (size_t a = 0; a < d_spectra.antennas(); a++)
        ops().combine(combined, d_powers.data(), combiner + a * cells, d_spectra(block, a),
                      d_channel.response(block, a), cells);
    for (size_t row = 0; g.wraps() && row < cells; row += g.stride)
        combined[row + width] = combined[row], d_powers[row + width] = d_powers[row];

    d_detector.set_matched(d_powers.data());
    d_detector.detect(combined, symbols);
    unbias(d_detector, d_shape.active.data(), d_gains.data(), weights, width);
    for (size_t row = 0; row < g.symbols(); row += width) {
        ops().weigh(symbols + row, symbols + row, d_gains.data(), width);
        if (row)
            std::copy_n(weights, width, weights + row);
    }
}

void FrameEqualiser::remove_smoothing(const FrameView& frame, size_t block)
{
    const size_t count = d_known.size(), first = block * count, width = d_shape.grid.subcarriers;
    const Complex* reference = frame.known.data + first;
    for (size_t i = 0; i < count; i++)
        d_known[i] = reference[i] != Complex{};
    d_canceller.cancel(*frame.smooth_basis, *frame.constellation, recovery_iterations, reference,
                       d_known.data(), frame.symbols.data + first, frame.weights.data + first);
    for (size_t row = 0; row < count; row += width)
        ops().weigh(d_smooth(block) + row, d_canceller.smooth() + row, d_shape.active.data(),
                    width);
}

/// Scales each subsymbol's weights to the error that its pilots show. An echo past the prefix harms
/// the first far more than the rest, and the pilots' own leakage does not harm the data at all.
float FrameEqualiser::calibrate(const FrameView& frame)
{
    const Grid& g = d_shape.grid;
    const size_t rows = g.subsymbols, width = g.subcarriers;
    std::vector<float> errors(rows), counts(rows);
    double plain = 0, total = 0;
    for (size_t first = 0; first < frame.symbols.size; first += g.symbols())
        for (const int32_t symbol : d_shape.pilots) {
            const float error =
                std::norm(frame.symbols[first + symbol] - frame.known[first + symbol]);
            const float weighted = error * frame.weights[first + symbol];
            errors[symbol / width] += weighted, counts[symbol / width]++;
            plain += error, total += weighted;
        }
    // The fit has followed some of the pilots' noise, and gives that to the data as its error.
    const float count = d_blocks * d_shape.pilots.size(), mean = total / count + 1e-3f;
    const float share = d_channel.fitted_share();
    const float overall = believed(mean / (1 - share), count) * (1 + share);
    for (size_t m = 0; m < rows; m++) {
        const float own = counts[m] ? believed(errors[m] / counts[m] / mean + 0.01f, counts[m]) : 1;
        const float scale = std::isnormal(overall * own) ? 1 / (overall * own) : 0;
        for (size_t first = m * width; first < frame.weights.size; first += g.symbols())
            for (size_t k = 0; k < width; k++)
                frame.weights[first + k] *= scale;
    }
    return plain / count;
}

} // namespace gr::ncgfdm
