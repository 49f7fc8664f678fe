// SPDX-License-Identifier: GPL-3.0-or-later
#include "sounder.h"

#include "link/clock_tracker.h"
#include "link/window_placement.h"
#include "simd/ops.h"

namespace gr::ncgfdm
{
namespace
{
constexpr size_t most_widenings = 6;
// Paths count for the window down to this share of the strongest, and this many times the noise.
constexpr float path_floor = 1e-3f, clear_path = 10;
// An antenna that shows only noise may still have a channel this far under it.
constexpr float least_snr = 0.02f;
// An interferer counts from this share of the signal's power.
constexpr float least_interference = 0.05f;
// As shares of the prefix: how deep into it a ramp may take the last path, and its own length.
constexpr float ramp_depth = 0.7f, longest_ramp = 0.34f;
// Pilots resolve a path for each of this share of them. The second share of the power may lie
// outside.
constexpr float resolved_share = 0.6f, outside_the_core = 0.02f;
} // namespace

Sounder::Sounder(const FrameShape& shape, FrameSpectra& spectra, NoiseField& noise,
                 ChannelField& channel)
    : d_shape(shape), d_spectra(spectra), d_noise(noise), d_channel(channel),
      d_cells(shape.grid.cells()), d_is_empty(d_cells), d_scratch(most_antennas * d_cells)
{
    for (size_t i = 0; i < d_cells; i++)
        d_is_empty[i] = shape.preamble[i] == Complex{};
}

void Sounder::take_preamble(const std::vector<Branch>& branches, const Sounding& sounding,
                            size_t blocks)
{
    const size_t lead = d_shape.preamble_blocks, antennas = branches.size();
    d_spectra.start(branches, blocks, sounding.framing);
    PerAntenna<Span<const float>> trust;
    for (size_t a = 0; a < antennas; a++)
        if (const Lock* lock = branches[a].lock)
            trust[a] = lock->trust;
    d_noise.start(antennas, trust);
    d_channel.start(lead, antennas, sounding.spread, sounding.power);
    for (size_t b = 0; b < lead; b++) {
        const Complex* sent = &d_shape.preamble[b * d_cells];
        ops().powers(d_channel.energies(b), sent, d_cells);
        for (size_t a = 0; a < antennas; a++)
            ops().multiply_conj(d_channel.matched(b, a), d_spectra(b, a), sent, d_cells);
    }
}

/// One block with equal halves leaves every other bin empty, and two blocks can be subtracted.
void Sounder::measure_levels()
{
    const size_t lead = d_shape.preamble_blocks, antennas = d_spectra.antennas();
    for (size_t a = 0; a < antennas; a++) {
        Complex* noise = &d_scratch[a * d_cells];
        if (lead == 1)
            ops().weigh(noise, d_spectra(0, a), d_is_empty.data(), d_cells);
        else
            ops().blend(noise, d_channel.matched(0, a), std::sqrt(0.5f), d_channel.matched(1, a),
                        -std::sqrt(0.5f), d_cells);
    }
    d_noise.forget(1);
    d_noise.add(0, d_scratch.data(), lead == 1 ? d_is_empty.data() : d_channel.energies(0),
                d_cells);
    d_noise.estimate(1);
    d_noise.extend(lead);
    for (size_t a = 0; a < antennas; a++) {
        Complex energy, sent;
        ops().dot(energy, d_channel.matched(0, a), d_channel.matched(0, a), d_cells);
        ops().dot(sent, d_shape.preamble.data(), d_shape.preamble.data(), d_cells);
        const float noise = d_noise.variance(a), boost = lead == 1 ? 2 : 1;
        d_channel.raise_power(
            a, std::max((energy.real() / sent.real() - noise) / boost, least_snr * noise));
    }
}

void Sounder::add_residuals()
{
    for (size_t b = 0; b < d_shape.preamble_blocks; b++) {
        for (size_t a = 0; a < d_spectra.antennas(); a++) {
            Complex* left = &d_scratch[a * d_cells];
            ops().multiply(left, d_channel.response(b, a), &d_shape.preamble[b * d_cells], d_cells);
            ops().blend(left, d_spectra(b, a), 1, left, -1, d_cells);
        }
        d_noise.add(b, d_scratch.data(), nullptr, d_cells);
    }
}

void Sounder::start(const std::vector<Branch>& branches, const Sounding& sounding, size_t blocks)
{
    take_preamble(branches, sounding, blocks);
    d_channel.restore(sounding.coefficients);
    measure_noise(sounding);
    // Fading can pass for a clock's offset, so the paths may wander by as much as one would make.
    const int64_t wander = std::min<int64_t>(
        ClockTracker::tolerance * blocks * d_shape.grid.block_length(), d_shape.grid.cp_length / 8);
    const DelaySpread wanted{sounding.core.first - wander, sounding.core.last + wander};
    if (blocks > d_shape.preamble_blocks &&
        (wanted.first != sounding.spread.first || wanted.last != sounding.spread.last)) {
        d_channel.move_to(wanted);
        d_channel.fit(false);
        measure_noise(sounding);
    }
}

void Sounder::measure_noise(const Sounding& sounding)
{
    d_noise.forget(d_shape.preamble_blocks);
    add_residuals();
    d_noise.estimate(1 / (1 - sounding.fitted_share));
}

Sounding Sounder::sound(const std::vector<Branch>& branches, const Lock& lock, int64_t slack)
{
    const size_t lead = d_shape.preamble_blocks, antennas = branches.size();
    Sounding sounding{};
    Framing& framing = sounding.framing;
    framing.window = lock.window, framing.cfo = lock.cfo;
    framing.reference =
        lock.position + lead * d_shape.grid.block_length() - d_shape.grid.body_length();
    take_preamble(branches, sounding, lead);
    measure_levels();
    d_channel.widen(true);
    d_channel.fit(false);
    for (size_t done = 0; done < most_widenings && d_channel.widen(); done++)
        d_channel.fit(false);
    sounding.coefficients = d_channel.coefficients(), sounding.power = d_channel.power();
    sounding.fitted_share = d_channel.fitted_share();
    measure_noise(sounding);

    for (size_t a = 0; a < antennas; a++) {
        Complex gain;
        const Complex* response = d_channel.response(lead - 1, a);
        ops().weigh(&d_scratch[a * d_cells], response, d_shape.power.data(), d_cells);
        ops().dot(gain, &d_scratch[a * d_cells], response, d_cells);
        sounding.gain[a] = gain.real() / d_shape.total_power;
        sounding.noise_variance[a] = d_noise.variance(a), sounding.scale[a] = d_spectra.scale(a);
    }
    Complex combined;
    d_noise.weigh(lead - 1, d_scratch.data(), d_cells);
    ops().dot(combined, d_scratch.data(), d_channel.response(lead - 1), antennas * d_cells);
    sounding.combined_snr = combined.real() / d_shape.total_power;
    sounding.has_interferer =
        d_noise.is_directional(0) &&
        sounding.noise_variance[0] * sounding.noise_variance[1] >
            least_interference * least_interference * sounding.gain[0] * sounding.gain[1];
    place(lock, slack, sounding);
    return sounding;
}

/// A block's pilots resolve only so many paths. If a stretch of delays that they do resolve holds
/// nearly all of the power, the rest is better left for the refinements to find.
DelaySpread Sounder::find_core(const Sounding& sounding)
{
    const DelaySpread spread = d_channel.spread();
    const Grid& g = d_shape.grid;
    const int64_t n = g.body_length(), period = g.subsymbol_length / g.subcarriers;
    const int64_t span = resolved_share * d_shape.pilots.size() * n / d_shape.total_power;
    if (spread.last - spread.first <= span)
        return spread;
    const auto power = [&](int64_t first, int64_t last) {
        float sum = 0;
        for (int64_t delay = first - period; delay <= last + period; delay++)
            sum += d_profile[(delay + n) % n];
        return sum;
    };
    DelaySpread core = spread;
    float most = 0;
    for (int64_t first = spread.first; first + span <= spread.last; first++)
        if (const float held = power(first, first + span); held > most)
            most = held, core = {first, first + span};
    d_channel.move_to(core);
    d_channel.fit(false);
    measure_noise(sounding);
    float outside = 0, whole = 0;
    for (size_t a = 0; a < d_spectra.antennas(); a++) {
        outside += d_noise.variance(a) / sounding.noise_variance[a] - 1;
        whole += sounding.gain[a] / sounding.noise_variance[a];
    }
    return outside < outside_the_core * whole ? core : spread;
}

/// The position, the window and the reference, from the paths of all antennas.
void Sounder::place(const Lock& lock, int64_t slack, Sounding& sounding)
{
    const Grid& g = d_shape.grid;
    const int64_t n = g.body_length();
    const size_t antennas = d_spectra.antennas();
    d_profile.assign(n, 0);
    for (size_t a = 0; a < antennas; a++)
        d_channel.add_profile(d_channel.response(d_shape.preamble_blocks - 1, a),
                              1 / d_noise.variance(a), d_profile);
    const auto at = [&](int64_t delay) { return d_profile[delay < 0 ? delay + n : delay]; };
    const auto [first, last] = d_channel.spread();
    int64_t strongest = first;
    for (int64_t delay = first; delay <= last; delay++)
        strongest = at(delay) > at(strongest) ? delay : strongest;

    const float least =
        std::max(path_floor * at(strongest), clear_path * d_channel.profile_noise());
    std::vector<Path> paths{{strongest, at(strongest)}};
    double total = at(strongest) + 1e-30, moment = 0;
    for (int64_t delay = first - 1; delay <= last + 1; delay++)
        if (const float power = at(delay); delay != strongest && power > least &&
                                           power > at(delay - 1) && power >= at(delay + 1)) {
            paths.push_back({delay, power});
            total += power, moment += power * (delay - strongest);
        }
    const int64_t centre = strongest + (std::isfinite(moment) ? std::lround(moment / total) : 0);
    const int64_t window =
        best_window(paths, std::min<int64_t>(g.cp_length, n * d_shape.preamble_blocks / 4),
                    g.subsymbol_length / g.subcarriers);
    Framing& framing = sounding.framing;
    sounding.position = lock.position + strongest;
    framing.window = std::clamp(framing.reference + window,
                                std::min<int64_t>(framing.reference - g.cp_length, lock.window),
                                lock.window + slack);
    framing.phase = lock.cfo * (framing.window - lock.window);
    // The ramp keeps the last path out of the prefix's first part, where the smoothing is strong.
    const int64_t prefix = g.cp_length, depth = framing.reference + last - framing.window;
    if (sounding.has_interferer)
        framing.ramp =
            std::clamp<int64_t>(prefix * ramp_depth - depth, 0, prefix * longest_ramp) / 8 * 8;
    framing.reference += centre;
    const DelaySpread core = find_core(sounding);
    sounding.spread = {first - centre, last - centre};
    sounding.core = {core.first - centre, core.last - centre};
}

} // namespace gr::ncgfdm
