// SPDX-License-Identifier: GPL-3.0-or-later
#include "channel_field.h"

#include "link/phase_tracker.h"
#include "simd/ops.h"

namespace gr::ncgfdm
{
namespace
{
// The solution is close enough once its error adds this share to the noise.
constexpr float close_enough = 0.01f;
constexpr float most_fitted = 0.5f;
// Beside an interferer, what converges last lies along it, where it matters least.
constexpr size_t most_steps = 30, most_steps_beside_a_null = 6;
// Noise passes this many times its mean at one delay in exp(12). The second is for a sum of several
// profiles, in standard deviations.
constexpr float clear_path = 12, clear_deviations = 4.5f;
// The gap at DC gives each path sidelobes 15 dB down, so one look takes only the paths within this
// share of its strongest.
constexpr float beside_strongest = 0.1f;
// A path that is this far under the channel, 42 dB, harms no mode.
constexpr float weakest_path = 6e-5f;

float inner(const Field<Complex>& a, const Field<Complex>& b)
{
    Complex sum;
    ops().dot(sum, a(), b(), a.size());
    return sum.real();
}

void combine(Field<Complex>& a, float keep, const Field<Complex>& b, float weight)
{
    ops().blend(a(), a(), keep, b(), weight, a.size());
}
} // namespace

ChannelField::ChannelField(const FrameShape& shape, DelayBases bases, NoiseField& noise)
    : d_shape(shape), d_bases(std::move(bases)), d_noise(noise),
      d_to_delays(shape.grid, Fft::inverse), d_cells(shape.grid.cells()), d_taper(d_cells),
      d_ramp(d_cells), d_spectra(most_antennas * d_cells), d_sum(d_spectra.size()),
      d_tapered(d_cells), d_taps(shape.grid.body_length())
{
    const Grid& g = shape.grid;
    require(!d_bases.empty(), "a channel needs a delay basis");
    for (const auto& basis : d_bases)
        require(basis && !basis->energies.empty() && basis->span < g.body_length() &&
                    basis->shapes.size() == basis->energies.size() * d_cells,
                "a delay basis was designed for another grid");
    for (size_t i = 0; i < d_cells; i++) { // Hann's, across the band
        const double column = i % g.stride + double(i / g.stride) / g.subsymbols;
        const double place = (column - 0.5) / g.subcarriers;
        if (place > 0 && place < 1 && i % g.stride < g.subcarriers + !g.wraps())
            d_taper[i] = std::pow(std::sin(0.5 * two_pi * place), 2);
        d_profile_noise += d_taper[i] * d_taper[i] / g.body_length();
    }
}

void ChannelField::start(size_t blocks, size_t antennas, DelaySpread spread,
                         PerAntenna<float> power)
{
    d_antennas = antennas, d_power = power;
    matched.reshape(blocks, antennas, d_cells), energies.reshape(blocks, 1, d_cells);
    d_response.reshape(blocks, antennas, d_cells);
    widths.assign(blocks, d_cells);
    d_smoother.hold_still();
    adopt(spread);
    d_coefficients.clear(), d_response.clear();
}

void ChannelField::restore(const Buffer<Complex>& coefficients)
{
    require(coefficients.size() == d_coefficients.size(), "the sounding is of another link");
    std::copy(coefficients.begin(), coefficients.end(), d_coefficients());
    for (size_t b = 0; b < widths.size(); b++)
        expand(d_coefficients(b), d_response(b), d_cells);
}

void ChannelField::adopt(DelaySpread spread)
{
    const Grid& g = d_shape.grid;
    const size_t span = spread.last - spread.first + g.subsymbol_length / g.subcarriers;
    d_spread = spread;
    d_basis = std::find_if(d_bases.begin(), d_bases.end() - 1, [&](const auto& basis) {
                  return basis->span >= span;
              })->get();
    d_shapes = d_basis->energies.size();
    std::fill(d_ramp.begin(), d_ramp.end(), 1);
    remove_skew(g, {-double(spread.centre()), 0}, d_ramp.data());
    d_coefficients.reshape(widths.size(), d_antennas, d_shapes);
}

void ChannelField::move_to(DelaySpread spread)
{
    adopt(spread);
    for (size_t b = 0; b < widths.size(); b++) {
        for (size_t a = 0; a < d_antennas; a++)
            ops().weigh(&d_spectra[a * d_cells], d_response(b, a), d_shape.power.data(), d_cells);
        project(d_spectra.data(), d_cells, d_coefficients(b));
        for (size_t i = 0; i < d_antennas * d_shapes; i++)
            d_coefficients(b)[i] /= d_basis->energies[i % d_shapes];
    }
}

void ChannelField::extend(size_t blocks)
{
    const size_t had = widths.size();
    matched.reshape(blocks, d_antennas, d_cells), energies.reshape(blocks, 1, d_cells);
    d_response.reshape(blocks, d_antennas, d_cells);
    d_coefficients.reshape(blocks, d_antennas, d_shapes);
    widths.resize(blocks, d_shape.grid.stride);
    for (size_t b = had; b < blocks; b++) {
        std::copy_n(d_coefficients(had - 1), d_antennas * d_shapes, d_coefficients(b));
        for (size_t a = 0; a < d_antennas; a++)
            std::copy_n(d_response(had - 1, a), widths[b], d_response(b, a));
    }
}

void ChannelField::raise_power(size_t antenna, float power)
{
    d_power[antenna] = std::max(d_power[antenna], power);
}

void ChannelField::expand(const Complex* coefficients, Complex* spectra, size_t width) const
{
    for (size_t a = 0; a < d_antennas; a++) {
        Complex* out = spectra + a * d_cells;
        ops().expand(out, {d_basis->shapes.data(), d_shapes, d_cells}, coefficients + a * d_shapes,
                     width);
        ops().multiply(out, out, d_ramp.data(), width);
    }
}

void ChannelField::project(Complex* spectra, size_t width, Complex* coefficients) const
{
    for (size_t a = 0; a < d_antennas; a++) {
        Complex* in = spectra + a * d_cells;
        ops().multiply_conj(in, in, d_ramp.data(), width);
        ops().project(coefficients + a * d_shapes, {d_basis->shapes.data(), d_shapes, d_cells}, in,
                      width);
    }
}

/// R⁻¹·(Y − H·X)·X*
void ChannelField::residual(size_t block, Complex* spectra)
{
    for (size_t a = 0; a < d_antennas; a++) {
        Complex* out = spectra + a * d_cells;
        ops().weigh(out, d_response(block, a), energies(block), widths[block]);
        ops().blend(out, matched(block, a), 1, out, -1, widths[block]);
    }
    d_noise.weigh(block, spectra, widths[block]);
}

/// Of the evidence's log-likelihood, by the coefficients.
void ChannelField::gradient(Field<Complex>& out)
{
    for (size_t b = 0; b < widths.size(); b++) {
        residual(b, d_spectra.data());
        project(d_spectra.data(), widths[b], out(b));
    }
}

/// The precision that each coefficient would have if a block's weights were even.
void ChannelField::set_weights()
{
    d_precisions.reshape(widths.size(), d_antennas, d_shapes);
    d_evidence = 0;
    for (size_t b = 0; b < widths.size(); b++) {
        const float* energy = energies(b);
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (size_t i = 0; i < widths[b]; i++)
            sum += energy[i];
        d_evidence += sum;
        for (size_t a = 0; a < d_antennas; a++) {
            const float mean =
                d_noise.precision(b, a, energies(b), widths[b]) / d_shape.total_power;
            for (size_t i = 0; i < d_shapes; i++)
                d_precisions(b, a)[i] = mean * d_basis->energies[i];
        }
    }
    d_smoother.set_weights(d_precisions, d_power);
}

void ChannelField::fit(bool moving)
{
    for (auto* field : {&d_residual, &d_step, &d_direction, &d_prior, &d_product})
        field->reshape(widths.size(), d_antennas, d_shapes);
    const size_t size = d_prior.size();
    set_weights();

    // What the evidence says of each coefficient, as if the weights were even.
    gradient(d_prior);
    ops().weigh(d_step(), d_coefficients(), d_precisions(), size);
    combine(d_prior, 1, d_step, 1);
    if (moving)
        d_smoother.choose_width(d_prior);
    d_fitted_share = std::min<float>(most_fitted, d_smoother.prepare() / (d_antennas * d_evidence));
    d_smoother.smooth(d_prior, d_coefficients);
    for (size_t b = 0; b < widths.size(); b++)
        expand(d_coefficients(b), d_response(b), widths[b]);

    // The prior's pull is what the smoother left of its input, so it is never computed as such.
    ops().weigh(d_step(), d_coefficients(), d_precisions(), size);
    gradient(d_residual);
    combine(d_residual, 1, d_prior, -1), combine(d_residual, 1, d_step, 1);
    descend();
}

/// Conjugate gradients from d_residual. d_prior holds the preconditioner times the direction.
void ChannelField::descend()
{
    const bool has_null = d_noise.is_directional(0);
    const size_t steps = has_null ? most_steps_beside_a_null : most_steps;
    // The preconditioner hides what lies along the noise, and that can be the whole signal. A step
    // for each antenna finds it in the preamble, and the frame's fit starts from there.
    const size_t fewest = has_null && widths.size() == d_shape.preamble_blocks ? d_antennas : 0;
    float before = 0;
    for (size_t done = 0;; done++) {
        d_smoother.smooth(d_residual, d_step);
        const float left = inner(d_residual, d_step);
        const float enough = done < fewest ? 0 : close_enough * d_evidence;
        if (done == steps || !(left > enough)) {
            for (size_t b = 0; done && b < widths.size(); b++)
                expand(d_coefficients(b), d_response(b), widths[b]);
            return;
        }
        if (!done)
            d_direction.clear();
        const float keep = done ? left / before : 0;
        combine(d_direction, keep, d_step, 1), combine(d_prior, keep, d_residual, 1);
        for (size_t b = 0; b < widths.size(); b++) {
            Complex* spectra = d_spectra.data();
            expand(d_direction(b), spectra, widths[b]);
            for (size_t a = 0; a < d_antennas; a++)
                ops().weigh(spectra + a * d_cells, spectra + a * d_cells, energies(b), widths[b]);
            d_noise.weigh(b, spectra, widths[b]);
            project(spectra, widths[b], d_product(b));
        }
        ops().weigh(d_step(), d_direction(), d_precisions(), d_step.size());
        combine(d_product, 1, d_prior, 1), combine(d_product, 1, d_step, -1);
        const float curvature = inner(d_direction, d_product);
        const float length = curvature > 0 ? left / curvature : 0;
        combine(d_coefficients, 1, d_direction, length), combine(d_residual, 1, d_product, -length);
        before = left;
    }
}

void ChannelField::complete()
{
    for (size_t b = 0; b < widths.size(); b++)
        if (widths[b] < d_cells)
            expand(d_coefficients(b), d_response(b), d_cells);
}

void ChannelField::add_profile(const Complex* spectrum, float weight, Buffer<float>& profile)
{
    ops().weigh(d_tapered.data(), spectrum, d_taper.data(), d_cells);
    ops().blend(d_tapered.data(), d_tapered.data(), std::sqrt(weight), spectrum, 0, d_cells);
    d_to_delays(d_tapered.data(), d_taps.data());
    ops().add_powers(profile.data(), d_taps.data(), d_taps.size());
}

// Blocks are summed for as long as the channel holds, and those sums' profiles are added.
bool ChannelField::widen(bool is_first)
{
    const Grid& g = d_shape.grid;
    const int64_t n = g.body_length(), widest = d_bases.back()->span;
    const size_t blocks = widths.size(), together = std::max(1.5 / d_smoother.width(), 1.0);
    float looks = 0, channel = 0;
    d_profile.assign(n, 0);
    for (size_t first = 0; first < blocks; first += together) {
        PerAntenna<float> precision{};
        std::fill(d_sum.begin(), d_sum.end(), Complex{});
        for (size_t b = first; b < std::min(first + together, blocks); b++) {
            residual(b, d_spectra.data());
            ops().blend(d_sum.data(), d_sum.data(), 1, d_spectra.data(), 1, d_antennas * d_cells);
            for (size_t a = 0; a < d_antennas; a++)
                precision[a] += d_noise.precision(b, a, energies(b), d_cells);
        }
        for (size_t a = 0; a < d_antennas; a++) {
            add_profile(&d_sum[a * d_cells], d_shape.total_power / precision[a] / d_profile_noise,
                        d_profile);
            looks += 1, channel += precision[a] * d_power[a];
        }
    }
    const auto at = [&](int64_t delay) { return d_profile[delay < 0 ? delay + n : delay]; };
    // A distortion that repeats with the preamble is not in the noise, but shows at every delay.
    d_sorted.clear();
    for (int64_t delay = 0; delay < n; delay += n / 128 + 1)
        d_sorted.push_back(d_profile[delay] > 0 ? d_profile[delay] : 0);
    std::nth_element(d_sorted.begin(), d_sorted.begin() + d_sorted.size() / 2, d_sorted.end());
    const float usual = d_sorted[d_sorted.size() / 2] / (looks - 0.3f);
    const float noise = blocks > d_shape.preamble_blocks ? usual : std::max(usual, 1.0f);
    const float clear = clear_path - 1 + looks + clear_deviations * (std::sqrt(looks) - 1);
    const float least = std::max(noise * clear, weakest_path * channel);

    const int64_t centre = d_spread.centre(), half = d_basis->span / 2;
    const int64_t reach = std::min<int64_t>(widest, n * d_shape.preamble_blocks / 4 - 1);
    const auto fits = [&](int64_t delay, DelaySpread spread) {
        return (is_first || std::abs(delay - centre) > half) &&
               std::max(delay, spread.last) - std::min(delay, spread.first) < widest;
    };
    int64_t strongest = 0;
    float most = 0;
    for (int64_t delay = -reach; delay < reach; delay++)
        if (fits(delay, d_spread) && at(delay) > most)
            most = at(delay), strongest = delay;
    if (!(most > least))
        return false;
    DelaySpread spread = is_first ? DelaySpread{strongest, strongest} : d_spread;
    spread = {std::min(spread.first, strongest), std::max(spread.last, strongest)};
    for (int64_t delay = -reach; delay < reach; delay++)
        if (const float power = at(delay); power > std::max(least, beside_strongest * most) &&
                                           power > at(delay - 1) && power >= at(delay + 1) &&
                                           fits(delay, spread))
            spread = {std::min(spread.first, delay), std::max(spread.last, delay)};
    move_to(spread);
    return true;
}

} // namespace gr::ncgfdm
