// SPDX-License-Identifier: GPL-3.0-or-later
#include "levels.h"

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{

constexpr size_t stretch = 64;
// The level is the median of this many stretches to each side, so a pulse may last as long.
constexpr size_t neighbours = 7;
// A Gaussian signal passes the first once in a million samples. Around such a sample, and for as
// long as the pulse goes on, the second is enough.
constexpr float click = 14, pulse = 3.5f;
constexpr size_t pulse_gap = 4;

std::vector<float> stretch_powers(Span<const Complex> samples)
{
    std::vector<float> powers;
    for (size_t n = 0; n < samples.size; n += stretch) {
        const size_t count = std::min(stretch, samples.size);
        const Complex* x = samples.data + std::min(n, samples.size - count);
        Complex energy;
        ops().dot(energy, x, x, count);
        powers.push_back(energy.real() / count);
    }
    return powers;
}

float power_of(Complex x) { return x.real() * x.real() + x.imag() * x.imag(); }

/// Follows a pulse from a click in one direction.
size_t blank_from(Span<Complex> samples, size_t n, int direction, float limit)
{
    size_t blanked = 0;
    for (size_t quiet = 0; n < samples.size && quiet <= pulse_gap; n += direction, quiet++)
        if (power_of(samples[n]) > limit)
            samples[n] = 0, quiet = 0, blanked++;
    return blanked;
}

} // namespace

float median_of(Span<const float> values)
{
    float median = 0;
    for (const float value : values) {
        uint32_t below = 0;
        for (const float other : values)
            below += other < value;
        median = std::max(median, below <= values.size / 2 ? value : 0);
    }
    return median;
}

double typical_amplitude(Span<const Complex> samples)
{
    std::vector<double> powers;
    for (size_t n = 0; n + stretch <= samples.size; n += 4 * stretch) {
        double energy = 0;
        const float* parts = reinterpret_cast<const float*>(samples.data + n);
#pragma omp simd reduction(+ : energy)
        for (size_t i = 0; i < 2 * stretch; i++)
            energy += double(parts[i]) * parts[i];
        powers.push_back(energy / stretch);
    }
    if (powers.empty())
        return 0;
    std::nth_element(powers.begin(), powers.begin() + powers.size() / 2, powers.end());
    return std::sqrt(powers[powers.size() / 2]);
}

void amplify(Span<const Complex> in, float gain, Span<Complex> out)
{
    require(in.size == out.size, "the output must be as long as the input");
    ops().condition(out.data, in.data, 0, gain, 1e7f, in.size);
}

float loudest_power(Span<const Complex> samples)
{
    const auto powers = stretch_powers(samples);
    return powers.empty() ? 0 : *std::max_element(powers.begin(), powers.end());
}

size_t blank_clicks(Span<Complex> samples)
{
    const auto powers = stretch_powers({samples.data, samples.size});
    const auto level_at = [&](size_t s) {
        const size_t count = std::min(2 * neighbours + 1, powers.size());
        const size_t first = std::min(s - std::min(s, neighbours), powers.size() - count);
        return median_of({powers.data() + first, count});
    };
    size_t blanked = 0;
    for (size_t s = 0; s < powers.size(); s++) {
        const size_t first = s * stretch, count = std::min(stretch, samples.size - first);
        const float peak = ops().peak_power(samples.data + first, count);
        // The least of the powers around is a bound on their median, and far cheaper.
        const auto first_around = powers.begin() + (s - std::min(s, 2 * neighbours));
        const auto last_around = powers.begin() + std::min(s + 2 * neighbours + 1, powers.size());
        if (peak <= click * *std::min_element(first_around, last_around))
            continue;
        // At a step, the louder side's level counts.
        const float level = std::max({level_at(s), level_at(s + 1), level_at(s ? s - 1 : 0)});
        for (size_t n = first; n < first + count; n++)
            if (level > 0 && power_of(samples[n]) > click * level)
                blanked += blank_from(samples, n, 1, pulse * level) +
                           blank_from(samples, n, -1, pulse * level);
    }
    return blanked;
}

void remove_mean(Span<Complex> samples)
{
    float re = 0, im = 0, total = 1e-30f;
    const float *parts = reinterpret_cast<const float*>(samples.data), step = 1.0f / samples.size;
#pragma omp simd reduction(+ : re, im, total)
    for (int32_t n = 0; n < int32_t(samples.size); n++) {
        const float arch = n * step * (1 - n * step), weight = arch * arch;
        re += weight * parts[2 * n], im += weight * parts[2 * n + 1], total += weight;
    }
    ops().condition(samples.data, samples.data, {re / total, im / total}, 1, 1e8f, samples.size);
}

} // namespace gr::ncgfdm
