// SPDX-License-Identifier: GPL-3.0-or-later
#include "pilot_reader.h"

#include "simd/ops.h"

namespace gr::ncgfdm
{
namespace
{
// How much of each block goes into the running mean, and into the carrier's frequency.
constexpr float following = 0.3f;
// A slope within a block is believed beyond this many variances. Fast fading gives them long tails.
// An oscillator settles in the first blocks, so there the second is enough.
constexpr float clear_slope = 50, early_slope = 6;
// A steep one is the best of many, and spoils the rest of the frame if it is wrong. It must be
// likelier than none by so many nats.
constexpr float steep_gain = 20, early_steep_gain = 9;
constexpr size_t early_blocks = 2;
constexpr float least_mismatch = 0.02f;
constexpr size_t most_rereadings = 4;
// The clock's rate is believed by half after so many blocks, since fading also moves the delay.
// The second is its limit.
constexpr double clock_doubt = 12, most_clock_offset = 200e-6;
// What is left beside the null on an interferer is taken to be noise by this share, and else
// signal.
constexpr float noise_share = 0.3f;
} // namespace

PilotReader::PilotReader(const FrameShape& shape, FrameSpectra& spectra, NoiseField& noise,
                         ChannelField& channel)
    : d_shape(shape), d_spectra(spectra), d_noise(noise), d_channel(channel),
      d_despread(shape.grid, Detector::Kind::zf), d_spread(shape.grid), d_seen(shape.pilots.size()),
      d_expected(d_seen), d_droop(d_seen), d_scratch(most_antennas * shape.grid.cells()),
      d_symbols(shape.grid.symbols()), d_matches(shape.grid.subsymbols),
      d_precisions(d_matches.size())
{
}

void PilotReader::despread(const Complex* spectra, const Complex* known, Values& values)
{
    const size_t cells = d_shape.grid.cells();
    for (size_t a = 0; a < d_spectra.antennas(); a++) {
        // With no channel to undo, the detector leaves its input as it is.
        d_despread.detect(const_cast<Complex*>(spectra + a * cells), d_symbols.data());
        for (size_t i = 0; i < values.size(); i++)
            values[i][a] = d_symbols[d_shape.pilots[i]] * std::conj(known[d_shape.pilots[i]]);
    }
}

/// What the pilots would show under a block's fitted channel.
void PilotReader::expect(size_t block)
{
    for (size_t i = 0; i < d_expected.size(); i++)
        for (size_t a = 0; a < d_spectra.antennas(); a++)
            d_expected[i][a] =
                d_channel.response(block, a)[d_shape.centre_of(d_shape.pilots[i])] + d_droop[i][a];
}

PilotReader::Comparison PilotReader::compare(size_t block)
{
    const Grid& g = d_shape.grid;
    std::fill(d_matches.begin(), d_matches.end(), Complex{});
    std::fill(d_precisions.begin(), d_precisions.end(), 0.0f);
    Complex sum, moment;
    float left = 0, total = 1e-20f, centre = 0, spread = 0;
    for (size_t i = 0; i < d_seen.size(); i++) {
        const size_t cell = d_shape.centre_of(d_shape.pilots[i]);
        const size_t m = d_shape.pilots[i] / g.subcarriers;
        const Complex match = d_noise.product(block, cell, d_expected[i], d_seen[i]);
        const float precision = d_noise.product(block, cell, d_expected[i], d_expected[i]).real();
        const float omega = float(two_pi) * (cell - 1.0f - g.subcarriers / 2) / g.subsymbol_length;
        d_matches[m] += match, d_precisions[m] += precision;
        sum += match, moment += omega * match;
        total += precision, centre += omega * precision, spread += omega * omega * precision;
        left += precision + d_noise.product(block, cell, d_seen[i], d_seen[i]).real();
    }
    const PhaseLine line = d_spectra.fit_line(d_matches.data(), d_precisions.data());
    const float count = d_seen.size();
    for (const Complex match : d_matches)
        left -= 2 * std::abs(match);
    spread -= centre * centre / total;
    const float delay =
        -(moment * std::conj(sum)).imag() / (std::abs(sum) * (spread + total / 100));
    left /= std::max(count - d_matches.size() / 2.0f, count / 2);
    const float antennas = d_spectra.antennas();
    return {line, std::max({left - (antennas - 1), left / antennas, least_mismatch}),
            std::isfinite(delay) ? std::clamp(delay, -1.0f, 1.0f) : 0};
}

/// Of the block that was compared last. Once it has been read again, any slope is worth taking out.
float PilotReader::believed_slope(const Comparison& found, bool is_early, bool is_reread) const
{
    const float least_gain = found.mismatch * (is_early ? early_steep_gain : steep_gain);
    if (const float steep =
            d_spectra.steep_slope(d_matches.data(), d_precisions.data(), least_gain))
        return steep;
    const PhaseLine& line = found.line;
    const float least = found.mismatch * (is_reread ? 1 : is_early ? early_slope : clear_slope);
    return line.slope * line.slope * line.slope_precision > least ? line.slope : 0;
}

/// d_seen as the channel's evidence.
void PilotReader::store(size_t block)
{
    const size_t width = d_shape.grid.stride;
    std::fill_n(d_channel.energies(block), width, 0.0f);
    for (size_t a = 0; a < d_spectra.antennas(); a++)
        std::fill_n(d_channel.matched(block, a), width, Complex{});
    for (size_t i = 0; i < d_seen.size(); i++) {
        const size_t cell = d_shape.centre_of(d_shape.pilots[i]);
        d_channel.energies(block)[cell] += d_weight;
        for (size_t a = 0; a < d_spectra.antennas(); a++)
            d_channel.matched(block, a)[cell] += d_weight * (d_seen[i][a] - d_droop[i][a]);
    }
    d_blocks[block] = d_seen;
}

/// A pilot shows a late path weaker than it is, and with it the other subsymbols of its subcarrier.
/// The preamble's channel tells how much of each.
void PilotReader::expect_from_preamble(const Complex* known)
{
    const Grid& g = d_shape.grid;
    const size_t lead = d_shape.preamble_blocks, cells = g.cells(), antennas = d_spectra.antennas();
    std::fill(d_symbols.begin(), d_symbols.end(), Complex{});
    for (const int32_t symbol : d_shape.pilots)
        d_symbols[symbol] = known[symbol];
    d_spread(d_symbols.data(), d_scratch.data());
    for (size_t a = antennas; a-- > 0;)
        ops().multiply(&d_scratch[a * cells], d_scratch.data(), d_channel.response(lead - 1, a),
                       cells);
    for (size_t i = 0; g.wraps() && i < antennas * g.subsymbols; i++)
        d_scratch[i * g.stride + g.subcarriers] = d_scratch[i * g.stride];
    despread(d_scratch.data(), known, d_expected);
    for (size_t i = 0; i < d_droop.size(); i++)
        for (size_t a = 0; a < antennas; a++)
            d_droop[i][a] = d_expected[i][a] -
                            d_channel.response(lead - 1, a)[d_shape.centre_of(d_shape.pilots[i])];

    float leakage = 0;
    for (size_t i = 0; i < d_droop.size(); i++)
        for (size_t r = 0; r < g.subsymbols; r++) {
            const size_t centre = d_shape.centre_of(d_shape.pilots[i]);
            const size_t cell =
                r * g.stride + centre - (std::abs(g.lower[r]) > std::abs(g.upper[r]));
            PerAntenna<Complex> uneven;
            for (size_t a = 0; a < antennas; a++)
                uneven[a] = d_channel.response(lead - 1, a)[cell] - d_expected[i][a];
            leakage += d_noise.product(lead - 1, centre, uneven, uneven).real();
        }
    d_weight = 1 / (1 + leakage / (d_droop.size() * g.subsymbols));
}

void PilotReader::add_whole_block(size_t block)
{
    const size_t cells = d_shape.grid.cells();
    std::copy_n(d_spectra(block), d_spectra.antennas() * cells, d_scratch.begin());
    d_noise.add(block, d_scratch.data(), nullptr, cells);
}

void PilotReader::read(const Complex* known, bool has_interferer)
{
    const Grid& g = d_shape.grid;
    const size_t lead = d_shape.preamble_blocks, blocks = d_spectra.blocks(),
                 antennas = d_spectra.antennas();
    const double length = g.block_length();

    expect_from_preamble(known);
    d_channel.extend(blocks), d_noise.extend(blocks);
    d_blocks.resize(std::max(blocks, d_blocks.size()));
    if (has_interferer) {
        d_noise.forget(blocks);
        for (size_t b = 0; b < lead; b++)
            add_whole_block(b);
    }
    Carrier carrier = d_spectra.carrier(lead - 1);
    double drift = 0, rate = 0; // the delay that the running mean has taken up, and the clock's
    PerAntenna<float> power{};
    for (size_t b = lead; b < blocks; b++, known += g.symbols()) {
        carrier.phase += carrier.cfo * length, carrier.delay += rate;
        d_spectra.read(b, carrier);
        if (has_interferer) {
            add_whole_block(b);
            d_noise.estimate_block(b, noise_share);
        }
        Comparison found;
        size_t rereadings = 0;
        for (;; rereadings++) {
            despread(d_spectra(b), known, d_seen);
            found = compare(b);
            const float slope = believed_slope(found, b < lead + early_blocks, rereadings);
            if (!slope || rereadings == most_rereadings)
                break;
            d_spectra.correct(b, found.line.phase, slope);
        }
        d_spectra.correct(b, found.line.phase);
        const Complex turn = std::polar(1.0f, -found.line.phase);
        for (size_t i = 0; i < d_seen.size(); i++)
            for (size_t a = 0; a < antennas; a++) {
                d_seen[i][a] *= turn;
                power[a] += std::norm(d_seen[i][a]);
                d_expected[i][a] += following * (d_seen[i][a] - d_expected[i][a]);
            }
        store(b);

        const double done = b + 1 - lead, limit = most_clock_offset * length;
        carrier = d_spectra.carrier(b);
        if (!rereadings)
            carrier.cfo +=
                found.line.phase / (two_pi * length) * std::max<double>(following, 1 / (done + 1));
        drift += following * found.delay;
        rate =
            std::clamp((carrier.delay + drift) * done / (done * done + clock_doubt * clock_doubt),
                       -limit, limit);
    }
    for (size_t a = 0; a < antennas; a++)
        d_channel.raise_power(a,
                              power[a] / ((blocks - lead) * d_seen.size()) - d_noise.variance(a));
    if (has_interferer)
        d_noise.estimate(noise_share);
}

void PilotReader::align()
{
    const size_t cells = d_shape.grid.cells(), width = d_shape.grid.stride;
    for (size_t b = d_shape.preamble_blocks; b < d_spectra.blocks(); b++) {
        expect(b);
        d_seen = d_blocks[b];
        Complex sum;
        for (size_t i = 0; i < d_seen.size(); i++)
            sum +=
                d_noise.product(b, d_shape.centre_of(d_shape.pilots[i]), d_expected[i], d_seen[i]);
        const float phase = std::isnormal(std::norm(sum)) ? std::arg(sum) : 0;
        const Complex turn = std::polar(1.0f, -phase);
        d_spectra.correct(b, phase);
        for (auto& values : d_seen)
            for (Complex& value : values)
                value *= turn;
        store(b);

        // Pilots that share a subcarrier count as their mean.
        const float* counts = d_channel.energies(b);
        d_counts.resize(width);
        for (size_t c = 0; c < width; c++) {
            d_counts[c] = counts[c] > 0;
            for (size_t a = 0; a < d_spectra.antennas(); a++)
                d_scratch[a * cells + c] =
                    counts[c] > 0
                        ? (d_channel.matched(b, a)[c] - counts[c] * d_channel.response(b, a)[c]) /
                              std::sqrt(counts[c])
                        : 0;
        }
        d_noise.add(b, d_scratch.data(), d_counts.data(), width);
    }
}

} // namespace gr::ncgfdm
