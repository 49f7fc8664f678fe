// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/synchroniser.h>

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{

// The search for whole bins of offset stops at a correlation of twice its threshold, as a power.
constexpr float beyond_chance = 4;
// Paths count down to this share of the strongest. At first the unfilled DC gap leaves sidelobes
// 15 dB down, which must not pass for paths. Once it is filled, 25 dB can be seen.
constexpr float rough_path_floor = 0.1f, path_floor = 3e-3f;
// The Hann window that measures the mean: its noise bandwidth, and its main lobe's half, in bins.
constexpr float hann_bandwidth = 1.5f, hann_half_lobe = 2;
// The signal's own mean passes this many times its variance once in exp(12) bursts.
constexpr float clear_offset = 12;
// A preamble in only one of the two periods reads as much noise as response.
constexpr float least_response = 1.4f;
// Single precision cannot tell two delay models apart below the first share of the response. The
// second is the least noise that is believed, and the third the least gain.
constexpr float least_model_noise = 3e-6f, least_noise = 1e-6f, least_gain = 0.01f;

std::vector<bool> bins_in_use(const Preamble& preamble)
{
    require(preamble.period >= 8 && preamble.length >= 2 * preamble.period &&
                preamble.values.size() >= 2,
            "a preamble needs two periods and two bins");
    std::vector<bool> used;
    for (const Complex value : preamble.values)
        used.push_back(value != Complex{});
    return used;
}

size_t wrap(int64_t bin, int64_t period) { return (bin % period + period) % period; }

} // namespace

Synchroniser::Synchroniser(const Grid& grid, const Preamble& preamble,
                           std::vector<std::shared_ptr<const DelayModel>> models, double max_cfo,
                           float threshold)
    : d_grid(grid), d_preamble(preamble),
      d_max_shift(std::ceil(std::clamp(max_cfo, 0.0, 0.4) * preamble.period)),
      d_threshold(threshold), d_estimator(grid, preamble.period, preamble.first_bin,
                                          bins_in_use(preamble), std::move(models)),
      d_fft(preamble.period, Fft::forward), d_hann(preamble.length + grid.block_length() / 2),
      d_samples(d_hann.size()), d_first(preamble.period), d_second(preamble.period),
      d_around(preamble.values.size() + 2 * d_max_shift), d_response(preamble.values.size())
{
    for (size_t n = 0; n < reach(); n++) // sums to one
        d_hann[n] = (1 - std::cos(two_pi * (n + 0.5) / reach())) / reach();

    // d_inverse turns the sum of both periods' transforms into the channel's response.
    const float scale = std::sqrt(float(grid.body_length())) / (2 * preamble.period);
    for (const Complex value : preamble.values) {
        const bool used = value != Complex{};
        d_inverse.push_back(used ? scale / value : 0);
        d_used += used;
        d_noise_gain = std::max(d_noise_gain, 2 * preamble.period * std::norm(d_inverse.back()));
    }
    for (size_t i = 0; i + 1 < preamble.values.size(); i++) {
        const Complex step = preamble.values[i + 1] * std::conj(preamble.values[i]);
        d_steps.push_back(step == Complex{} ? step : step / std::abs(step));
    }
}

bool Synchroniser::measure_level(const Stream& stream, int64_t candidate, Lock& lock)
{
    require(candidate >= stream.origin && candidate + int64_t(reach()) <= stream.end(),
            "the stream does not hold the candidate");
    const float *x = reinterpret_cast<const float*>(stream.samples.data +
                                                    (candidate - stream.origin)),
                *hann = d_hann.data();
    double re = 0, im = 0, power = 0, total = 0;
#pragma omp simd reduction(+ : re, im, power, total)
    for (size_t n = 0; n < reach(); n++) {
        const double a = x[2 * n], b = x[2 * n + 1], weight = hann[n];
        re += weight * a, im += weight * b, power += weight * (a * a + b * b), total += weight;
    }
    re /= total, im /= total;
    power = power / total - re * re - im * im;
    if (!(power > 1e-74))
        return false;
    lock.dc = Complex(re, im);
    lock.scale = 1 / std::sqrt(power);
    return true;
}

/// Refines lock.cfo by the turn between the two periods from `start`, and transforms both.
void Synchroniser::transform(const Stream& stream, int64_t start, Lock& lock)
{
    const size_t period = d_preamble.period;
    Complex *x = d_samples.data(), turn;
    stream.read(start, 2 * period, lock.dc, lock.scale, x);
    ops().dot(turn, x + period, x, period);
    lock.cfo += std::remainder(std::arg(turn) / two_pi - lock.cfo * period, 1.0) / period;
    lock.phase_origin = start + period;
    ops().rotate(x, x, lock.cfo * period, -lock.cfo, 2 * period);
    d_fft(x, d_first.data());
    d_fft(x + period, d_second.data());
}

/// Correlates the phase steps between neighbouring bins, which timing and multipath barely
/// change. Every bin counts alike, so a tone or a coloured noise cannot fake a preamble.
std::optional<int64_t> Synchroniser::whole_bins_of_offset()
{
    const size_t period = d_preamble.period;
    size_t bin = wrap(d_preamble.first_bin - d_max_shift, period);
    for (Complex& value : d_around) {
        value = d_first[bin] + d_second[bin];
        bin = bin + 1 < period ? bin + 1 : 0;
    }
    for (Complex& value : d_around)
        value *= 1 / std::sqrt(value.real() * value.real() + value.imag() * value.imag() + 1e-20f);
    ops().multiply_conj(d_around.data(), d_around.data() + 1, d_around.data(), d_around.size() - 1);

    std::optional<int64_t> best;
    float most = std::pow(d_threshold * d_used, 2.0f);
    const float enough = beyond_chance * most;
    for (int64_t i = 0; i <= 2 * d_max_shift && most < enough; i++) {
        const int64_t shift = i % 2 ? (i + 1) / 2 : -i / 2; // outward from zero
        Complex sum;
        ops().dot(sum, &d_around[shift + d_max_shift], d_steps.data(), d_steps.size());
        if (std::norm(sum) > most)
            most = std::norm(sum), best = shift;
    }
    return best;
}

/// Fills d_response, and returns the noise in each of its bins: what differs between the periods.
float Synchroniser::measure_channel(int64_t shift)
{
    const size_t period = d_preamble.period, count = d_response.size();
    size_t bin = wrap(d_preamble.first_bin + shift, period);
    for (size_t i = 0; i < count; i++, bin = bin + 1 < period ? bin + 1 : 0) {
        d_response[i] = d_first[bin] + d_second[bin];
        d_around[i] = d_first[bin] - d_second[bin];
    }
    ops().multiply(d_response.data(), d_response.data(), d_inverse.data(), count);
    ops().multiply(d_around.data(), d_around.data(), d_inverse.data(), count);
    Complex noise;
    ops().dot(noise, d_around.data(), d_around.data(), count);
    return noise.real() / d_used;
}

std::optional<Lock> Synchroniser::acquire(const Stream& stream, int64_t candidate)
{
    Lock lock{};
    if (!measure_level(stream, candidate, lock))
        return {};
    const int64_t period = d_preamble.period, lead = d_preamble.length - 2 * period;

    // A first look, from the candidate's rough position, finds the offset and the paths.
    int64_t start = candidate + lead / 2;
    transform(stream, start, lock);
    const auto shift = whole_bins_of_offset();
    if (!shift)
        return {};
    lock.cfo += double(*shift) / period;
    const float rough_noise = measure_channel(*shift);
    start += d_estimator.time(d_response.data(), rough_noise, rough_path_floor).window;
    start += period * std::lround(double(candidate + lead - start) / period);

    // Outside the gap the mean also holds some of the signal, so only a clear offset is removed.
    const double half_gap = (d_response.size() - d_used) / (2.0 * period);
    if (std::abs(lock.cfo) + hann_half_lobe / reach() > half_gap) {
        const float by_chance = hann_bandwidth * period / (d_used * reach());
        lock.dc_among_symbols = std::norm(lock.dc * lock.scale) > clear_offset * by_chance;
        if (!lock.dc_among_symbols)
            lock.dc = 0;
    }

    transform(stream, start, lock);
    float noise = measure_channel(0);
    Complex energy;
    ops().dot(energy, d_response.data(), d_response.data(), d_response.size());
    const float total = energy.real() / d_used;
    if (!(total > least_response * noise + 1e-12f))
        return {};
    const float modelled_noise = std::max(noise, least_model_noise * total);
    lock.channel = d_estimator.fit(d_response.data(), modelled_noise);
    const auto timing = d_estimator.time(d_response.data(), modelled_noise, path_floor);

    noise = std::max(0.5f * (noise + lock.channel.residual), least_noise * total);
    lock.gain = std::max(total - noise, least_gain * total);
    lock.noise_variance = noise / d_noise_gain;
    const int64_t to_last_body = 2 * period - int64_t(d_grid.body_length());
    lock.position = start + timing.strongest - lead;
    lock.window = start + timing.window + to_last_body;
    lock.reference = start + lock.channel.centre + to_last_body;
    return lock;
}

} // namespace gr::ncgfdm
