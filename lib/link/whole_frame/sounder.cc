// SPDX-License-Identifier: GPL-3.0-or-later
#include "sounder.h"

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
    d_spectra.start(branches, blocks, sounding.window, sounding.reference, sounding.cfo,
                    sounding.phase);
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
    sounding.window = lock.window, sounding.cfo = lock.cfo;
    sounding.reference =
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
    place(lock, slack, sounding);
    return sounding;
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
    sounding.position = lock.position + strongest;
    sounding.window = std::clamp(sounding.reference + window,
                                 std::min<int64_t>(sounding.reference - g.cp_length, lock.window),
                                 lock.window + slack);
    sounding.phase = lock.cfo * (sounding.window - lock.window);
    sounding.reference += centre;
    sounding.spread = {first - centre, last - centre};
}

} // namespace gr::ncgfdm
