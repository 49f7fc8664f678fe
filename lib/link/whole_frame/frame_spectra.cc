// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame_spectra.h"

#include "link/phase_tracker.h"
#include "link/stream_level.h"
#include "simd/ops.h"

namespace gr::ncgfdm
{
namespace
{
// A slope is searched for up to this many radians in a body, once it would give this many times the
// power that the subsymbols have with none.
constexpr int steepest_slope = 24;
constexpr float plainly_sloped = 2;
} // namespace

FrameSpectra::FrameSpectra(const FrameShape& shape)
    : d_shape(shape), d_analyse(shape.grid, Fft::forward), d_times(shape.grid.subsymbols),
      d_body(shape.grid.block_length())
{
}

void FrameSpectra::start(const std::vector<Branch>& branches, size_t blocks, const Framing& framing)
{
    const auto [window, reference, cfo, phase, ramp] = framing;
    const Grid& g = d_shape.grid;
    const int64_t length = g.block_length(), lead = d_shape.preamble_blocks;
    require(!branches.empty() && branches.size() <= most_antennas, "give one antenna or two");
    d_spectra.reshape(blocks, branches.size(), g.cells());
    d_carriers.resize(blocks);
    d_window = window - (lead - 1) * length, d_lag = reference - window;
    require(ramp <= g.cp_length, "the ramp must lie within the prefix");
    d_ramp.resize(ramp);
    for (size_t i = 0; i < ramp; i++)
        d_ramp[i] = (i + 0.5f) / ramp;
    resume(branches);
    const int64_t end = d_window + blocks * length - g.cp_length;
    for (size_t a = 0; a < antennas(); a++) {
        const auto& [stream, lock] = branches[a];
        d_dc[a] = lock && !lock->dc_among_symbols ? lock->dc : mean_of(stream, d_window, end);
        d_scales[a] =
            lock ? lock->scale : unit_scale(stream, d_window, window + g.body_length(), d_dc[a]);
    }
    // The window wraps round, so a subsymbol at its edge lies partly at either end.
    const double m = g.subsymbols, shift = double(d_lag) / g.subsymbol_length;
    d_split = g.subsymbols;
    for (size_t i = 0; i < g.subsymbols; i++) {
        const double start = i - 0.5 + shift - m * std::floor((i - 0.5 + shift) / m);
        d_times[i] = (start + 0.5 - m * std::max(start + 1 - m, 0.0)) / m - 0.5;
        d_split = start + 1 > m ? i : d_split;
    }
    for (int64_t b = 0; b < lead; b++)
        read(b, {phase + cfo * b * length, cfo, 0});
}

void FrameSpectra::resume(const std::vector<Branch>& branches)
{
    require(branches.size() == antennas(), "the frame was started with other antennas");
    for (size_t a = 0; a < antennas(); a++)
        d_streams[a] = branches[a].stream;
}

void FrameSpectra::read(size_t block, Carrier carrier)
{
    const Grid& g = d_shape.grid;
    const int64_t n = g.body_length(), ramp = d_ramp.size(), slip = std::lround(carrier.delay);
    carrier.phase = std::remainder(carrier.phase, 1.0);
    d_carriers[block] = carrier;
    for (size_t a = 0; a < antennas(); a++) {
        Complex *before = d_body.data(), *body = before + ramp, *spectrum = d_spectra(block, a);
        d_streams[a].read(d_window + block * g.block_length() + slip - ramp, ramp + n, d_dc[a],
                          d_scales[a], before);
        ops().rotate(before, before, carrier.cfo * (ramp + n / 2 - slip) - carrier.phase,
                     -carrier.cfo, ramp + n);
        for (int64_t i = 0; i < ramp; i++)
            before[n + i] += d_ramp[i] * (before[i] - before[n + i]);
        d_analyse(body, spectrum);
        remove_skew(g, {d_lag + carrier.delay - slip, 0}, spectrum);
        for (size_t r = 0; g.wraps() && r < g.subsymbols; r++) // one bin, so one phase
            spectrum[r * g.stride + g.subcarriers] = spectrum[r * g.stride];
    }
}

void FrameSpectra::correct(size_t block, float phase, float slope)
{
    Carrier& carrier = d_carriers[block];
    carrier.phase += phase / two_pi, carrier.cfo += slope / (two_pi * d_shape.grid.body_length());
    if (slope)
        read(block, carrier);
    else
        ops().rotate(d_spectra(block), d_spectra(block), -phase / two_pi, 0,
                     antennas() * d_spectra.width());
}

float FrameSpectra::steep_slope(const Complex* matches, const float* precisions,
                                float least_gain) const
{
    const auto size_at = [&](float slope) {
        Complex sum;
        for (size_t m = 0; m < d_times.size(); m++)
            if (m != d_split)
                sum += matches[m] * (slope ? std::polar(1.0f, -slope * d_times[m]) : 1);
        return std::norm(sum);
    };
    float most = 0, total = 0;
    for (size_t m = 0; m < d_times.size(); m++)
        if (m != d_split)
            most += std::sqrt(std::norm(matches[m])), total += precisions[m];
    const float level = size_at(0);
    float best = 0, to_beat = std::max(plainly_sloped * level, level + least_gain * total);
    if (!(most * most > to_beat))
        return 0;
    const int reach = std::min<int>(3 * d_times.size(), steepest_slope);
    for (int slope = -reach; slope <= reach; slope++)
        if (const float size = size_at(slope); size > to_beat)
            to_beat = size, best = slope;
    return best;
}

PhaseLine FrameSpectra::fit_line(const Complex* matches, const float* precisions) const
{
    Complex sum, moment;
    float total = 1e-20f, centre = 0, spread = 0;
    for (size_t m = 0; m < d_times.size(); m++) {
        const float time = d_times[m];
        sum += matches[m], moment += time * matches[m];
        total += precisions[m], centre += time * precisions[m];
        spread += time * time * precisions[m];
    }
    const float size = std::abs(sum);
    if (!std::isnormal(size * size) || !std::isfinite(total))
        return {};
    PhaseLine line{std::arg(sum)};
    centre /= total, spread = spread / total - centre * centre;
    if (spread > 1e-3f) {
        const float slope = (moment / size * std::conj(sum / size)).imag() / spread;
        line.slope = std::clamp(slope, -float(two_pi), float(two_pi));
        line.slope_precision = 2 * spread * size * (size / total);
    }
    return line;
}

} // namespace gr::ncgfdm
