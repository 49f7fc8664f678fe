// SPDX-License-Identifier: GPL-3.0-or-later
#include "channel_tracker.h"

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{
// The least step averages a still channel over about a dozen blocks. The most stays clear of
// overshooting on wrong decisions.
constexpr float least_step = 0.15f, most_step = 0.8f;
// The drift learns half of each clear step, and fades over 20 blocks: about as long as a fade at
// 100 Hz of Doppler keeps its direction on the radio presets.
constexpr float drift_learning = 0.5f, drift_memory = 0.95f;
// A step is clear when it stands this far over what noise and wrong decisions would show.
constexpr float clear_margin = 2;
} // namespace

ChannelTracker::ChannelTracker(const Grid& grid)
    : d_cells(grid.cells()), d_symbols(grid.symbols()), d_row(grid.stride),
      d_subsymbol_length(grid.subsymbol_length), d_response(d_cells), d_scratch(d_cells)
{
}

void ChannelTracker::start(const ChannelEstimate& estimate, float noise_variance)
{
    require(estimate.model &&
                estimate.model->on_grid.size() == estimate.coefficients.size() * d_cells,
            "the lock was made for another grid");
    d_estimate = &estimate, d_noise_variance = noise_variance;
    d_coefficients = estimate.coefficients;
    d_drift.assign(d_coefficients.size(), 0);
    d_gradient.resize(d_coefficients.size());
    predict();
}

void ChannelTracker::predict()
{
    ops().expand(d_response.data(),
                 {d_estimate->model->on_grid.data(), d_coefficients.size(), d_cells},
                 d_coefficients.data(), d_cells);
}

double ChannelTracker::follow(const Complex* sent, Complex* received)
{
    const DelayModel& model = *d_estimate->model;
    const RealRows shapes{model.on_grid.data(), d_coefficients.size(), d_cells};
    Complex *error = received, missed;
    ops().multiply(d_scratch.data(), d_response.data(), sent, d_cells);
    ops().blend(error, error, 1, d_scratch.data(), -1, d_cells);
    ops().dot(missed, error, error, d_cells);
    ops().multiply_conj(error, error, sent, d_cells);
    ops().project(d_gradient.data(), shapes, error, d_cells);

    float seen = 1e-20f, by_chance = 0;
    for (size_t i = 0; i < shapes.count; i++) {
        const float weight = d_estimate->shrinkage[i] * model.step_sizes[i];
        seen += weight * std::norm(d_gradient[i]);
        by_chance += d_estimate->shrinkage[i] * d_noise_variance;
        d_gradient[i] *= weight;
    }

    // A shape that lives on a few bins at the band's edge can meet many times their mean power,
    // and a step made for the mean would then overshoot, and grow from block to block.
    Complex *change = d_scratch.data(), energy;
    ops().expand(change, shapes, d_gradient.data(), d_cells);
    ops().multiply(change, change, sent, d_cells);
    ops().dot(energy, change, change, d_cells);
    if (!std::isfinite(seen + energy.real() + missed.real()))
        return 0;
    const float step = std::clamp(1 - by_chance / seen, least_step, most_step) * seen /
                       std::max(energy.real(), seen);

    // Clear steps also teach the drift, so that fading is not followed late.
    const float excess_error = std::max(missed.real() / (d_symbols * d_noise_variance), 1.0f);
    const float learning =
        drift_learning * std::max(1 - clear_margin * excess_error * by_chance / seen, 0.0f);
    for (size_t i = 0; i < shapes.count; i++) {
        d_drift[i] = drift_memory * d_drift[i] + learning * step * d_gradient[i];
        d_coefficients[i] += step * d_gradient[i] + d_drift[i];
    }
    std::copy_n(d_response.begin(), d_row, d_scratch.begin());
    predict();
    return delay_from(d_scratch.data(), sent);
}

/// By the slope of the change in phase along one row, where something was sent.
double ChannelTracker::delay_from(const Complex* before, const Complex* sent) const
{
    float total = 1e-20f, centre = 0, spread = 0, turn = 0, moment = 0;
    for (size_t k = 0; k < d_row; k++) {
        const Complex was = before[k], is = d_response[k];
        const float power = std::norm(sent[k]), weight = power * std::norm(was);
        const float turned = power * (is.imag() * was.real() - is.real() * was.imag());
        total += weight, centre += weight * k, spread += weight * k * k;
        turn += turned, moment += turned * k;
    }
    centre /= total;
    const double slope = (moment - centre * turn) / (spread - centre * centre * total);
    return std::isfinite(slope) ? -slope * d_subsymbol_length / two_pi : 0;
}

} // namespace gr::ncgfdm
