// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/channel_estimator.h>

#include "simd/ops.h"
#include "window_placement.h"

#include <algorithm>

namespace gr::ncgfdm
{

namespace
{
// Noise passes this many times its mean at one delay in exp(10).
constexpr float clear_path = 10;
// Stein's estimate of the error counts 2 for each shape. A little more leans to the narrow model.
constexpr double cost_of_a_shape = 2.5;
constexpr float plainly_noise = 1.05f;
} // namespace

ChannelEstimator::ChannelEstimator(const Grid& grid, size_t period, int64_t first_bin,
                                   std::vector<bool> used,
                                   std::vector<std::shared_ptr<const DelayModel>> models)
    : d_period(period), d_first_bin(first_bin), d_prefix(std::min(grid.cp_length, period / 2)),
      d_resolution(grid.subsymbol_length / grid.subcarriers), d_used(std::move(used)),
      d_models(std::move(models)), d_used_count(std::count(d_used.begin(), d_used.end(), true)),
      d_to_delay(period, Fft::inverse), d_profile(period), d_measured(d_used.size()),
      d_centred(d_used.size()), d_bins(period), d_taps(period)
{
    const size_t count = d_used.size();
    require(d_used_count > 0 && count <= period && !d_models.empty(),
            "the preamble needs bins and delay models");
    for (const auto& m : d_models) {
        const size_t shapes = m ? m->strengths.size() : 0;
        require(shapes && m->on_preamble.size() == shapes * count &&
                    m->on_grid.size() == shapes * grid.cells() && m->step_sizes.size() == shapes &&
                    m->span < period,
                "a delay model was designed for another preamble");
    }
    for (size_t i = 0; i < count; i++) {
        if (!d_used[i] && (i == 0 || d_used[i - 1]))
            d_gaps.emplace_back(i, 0);
        if (!d_used[i])
            d_gaps.back().second++;
        const float hann = std::pow(std::sin(0.5 * two_pi * (i + 0.5) / count), 2);
        d_taper.push_back(hann);
        d_taper_energy += hann * hann;
    }
}

// The bins start at index 0, not at first_bin: that only turns the phase of each tap.
void ChannelEstimator::measure_profile(const Complex* response)
{
    ops().weigh(d_bins.data(), response, d_taper.data(), d_taper.size());
    d_to_delay(d_bins.data(), d_taps.data());
    float most = 0;
    const Complex* taps = d_taps.data();
    float* powers = d_profile.data();
#pragma omp simd reduction(max : most)
    for (int64_t t = 0; t < d_period; t++) {
        powers[t] = taps[t].real() * taps[t].real() + taps[t].imag() * taps[t].imag();
        most = most > powers[t] ? most : powers[t];
    }
    const int64_t index = std::find(powers, powers + d_period, most) - powers;
    d_strongest = index > d_period / 2 ? index - d_period : index;
}

float ChannelEstimator::profile(int64_t delay) const
{
    while (delay < 0)
        delay += d_period;
    while (delay >= d_period)
        delay -= d_period;
    return d_profile[delay];
}

/// The centre of the stretch of delays that holds the strongest path and the most power.
int64_t ChannelEstimator::busiest(size_t span) const
{
    const int64_t half = span / 2;
    double gain = 0, best = 0;
    int64_t centre = d_strongest - half;
    for (int64_t at = centre + 1; at <= d_strongest + half; at++) {
        gain += double(profile(at + half)) - profile(at - half - 1);
        if (gain > best)
            best = gain, centre = at;
    }
    return centre;
}

ChannelEstimator::Timing ChannelEstimator::time(const Complex* response, float noise, float floor)
{
    measure_profile(response);
    const float least = std::max(floor * profile(d_strongest), clear_path * noise * d_taper_energy);
    std::vector<Path> paths{{d_strongest, profile(d_strongest)}};
    for (int64_t delay = d_strongest - d_prefix; delay <= d_strongest + d_prefix; delay++) {
        const float power = profile(delay);
        if (delay != d_strongest && power > least && power > profile(delay - 1) &&
            power >= profile(delay + 1))
            paths.push_back({delay, power});
    }
    return {d_strongest, best_window(paths, d_prefix, d_resolution)};
}

ChannelEstimate ChannelEstimator::fit(Complex* response, float noise)
{
    const size_t count = d_used.size();
    std::copy_n(response, count, d_measured.begin());
    Complex energy;
    ops().dot(energy, response, response, count);
    const float gain = energy.real() / d_used_count;

    ChannelEstimate best, trial;
    double least_risk = 0;
    for (const auto& model : d_models) {
        // What is left is the noise, and no wider model could win back its cost.
        if (best.model && best.residual < noise * plainly_noise)
            break;
        if (best.model == trial.model) // the gap has changed since the last profile
            measure_profile(response);
        const size_t shapes = model->strengths.size();
        trial.model = model;
        trial.centre = busiest(model->span);
        const double turn = double(trial.centre) / d_period; // from one bin to the next
        trial.coefficients.resize(shapes), trial.shrinkage.resize(shapes);
        ops().rotate(d_centred.data(), d_measured.data(), d_first_bin * turn, turn, count);
        ops().project(trial.coefficients.data(), {model->on_preamble.data(), shapes, count},
                      d_centred.data(), count);

        double left = energy.real(), freedom = 0;
        for (size_t i = 0; i < shapes; i++) {
            const float signal = gain * model->strengths[i], weight = signal / (signal + noise);
            left -= double(std::norm(trial.coefficients[i])) * weight * (2 - weight);
            freedom += weight;
            trial.coefficients[i] *= trial.shrinkage[i] = weight;
        }
        const double risk = left + cost_of_a_shape * noise * freedom;
        if (best.model && !(risk < least_risk))
            continue;
        least_risk = risk;
        best = trial;
        best.residual = std::max(left, 0.0) / std::max(d_used_count - freedom, 1.0);

        for (const auto& [start, length] : d_gaps) {
            Complex* gap = response + start;
            ops().expand(gap, {model->on_preamble.data() + start, shapes, count},
                         best.coefficients.data(), length);
            ops().rotate(gap, gap, -(d_first_bin + int64_t(start)) * turn, -turn, length);
        }
    }
    return best;
}

} // namespace gr::ncgfdm
