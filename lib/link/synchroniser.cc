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

// Until the noise is known, a bin counts by half where the filter's error is this share.
constexpr float rough_noise_share = 0.003f;
constexpr float most_left_over = 0.4f;
constexpr size_t filling_rounds = 3;

float error_at(Span<const float> error, double frequency)
{
    const double place = (frequency - std::floor(frequency)) * error.size;
    const size_t below = place;
    const float low = error[below % error.size], high = error[(below + 1) % error.size];
    return low + float(place - below) * (high - low);
}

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

Lock with_more_noise(Lock lock, float factor)
{
    require(factor >= 1 && std::isfinite(factor), "the noise can only be raised");
    lock.noise_variance *= factor;
    for (float& trust : lock.trust) // what a filter left at each cell stays as it was
        trust *= std::sqrt(factor / (1 + (factor - 1) * trust * trust));
    return lock;
}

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
    const auto is_empty = [&](int64_t bin) {
        const size_t i = bin - preamble.first_bin;
        return i < preamble.values.size() && preamble.values[i] == Complex{};
    };
    int64_t below = 0, above = 0;
    while (is_empty(-below))
        below++;
    while (is_empty(above))
        above++;
    d_half_gap = std::max(std::min(below, above) - 0.5, 0.0) / preamble.period;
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
    double re = 0, im = 0, power = 0, total = 0, uneven = 0, crossed = 0;
#pragma omp simd reduction(+ : re, im, power, total, uneven, crossed)
    for (size_t n = 0; n < reach(); n++) {
        const double a = x[2 * n], b = x[2 * n + 1], weight = hann[n];
        re += weight * a, im += weight * b, power += weight * (a * a + b * b), total += weight;
        uneven += weight * (a * a - b * b), crossed += weight * a * b;
    }
    re /= total, im /= total;
    power = power / total - re * re - im * im;
    if (!(power > 1e-74))
        return false;
    lock.impropriety =
        std::hypot(uneven / total - re * re + im * im, 2 * (crossed / total - re * im)) / power;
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

/// What is left of the turn between the periods, by the preamble's bins alone. They hold neither
/// the noise beside the band nor what is distrusted within it.
void Synchroniser::refine_offset(Lock& lock)
{
    const size_t period = d_preamble.period;
    Complex turn;
    size_t bin = wrap(d_preamble.first_bin, period);
    for (size_t i = 0; i < d_response.size(); i++, bin = bin + 1 < period ? bin + 1 : 0)
        if (d_inverse[i] != Complex{})
            turn += d_second[bin] * std::conj(d_first[bin]) * (d_trust.empty() ? 1 : d_trust[i]);
    const float angle = std::arg(turn);
    lock.cfo += angle / (two_pi * period);
    ops().rotate(d_first.data(), d_first.data(), angle / (2 * two_pi), 0, period);
    ops().rotate(d_second.data(), d_second.data(), -angle / (2 * two_pi), 0, period);
}

void Synchroniser::set_trust(Span<const float> error, double cfo, float noise_share)
{
    d_trust.resize(error.size ? d_response.size() : 0);
    for (size_t i = 0; i < d_trust.size(); i++) {
        const double frequency =
            double(d_preamble.first_bin + int64_t(i)) / d_preamble.period + cfo;
        d_trust[i] = d_inverse[i] == Complex{}
                         ? 0
                         : noise_share / (noise_share + error_at(error, frequency));
    }
}

/// Over the bins in use, as far as they are trusted.
float Synchroniser::mean_power(const Complex* values)
{
    if (d_trust.empty()) {
        Complex energy;
        ops().dot(energy, values, values, d_response.size());
        return energy.real() / d_used;
    }
    float energy = 0, count = 1e-9f;
    for (size_t i = 0; i < d_trust.size(); i++)
        energy += d_trust[i] * std::norm(values[i]), count += d_trust[i];
    return energy / count;
}

/// Carries the response across them, at its mean turn from bin to bin.
void Synchroniser::bridge_distrusted_bins()
{
    if (d_trust.empty())
        return;
    Complex step, last;
    ops().dot(step, d_response.data() + 1, d_response.data(), d_response.size() - 1);
    step /= std::abs(step) + 1e-30f;
    for (size_t i = 0; i < d_trust.size(); i++) {
        last = d_trust[i] * d_response[i] + (1 - d_trust[i]) * step * last;
        d_response[i] = d_inverse[i] == Complex{} ? 0 : last;
    }
}

/// Each round puts the last one's fit in the place of what is distrusted.
ChannelEstimate Synchroniser::fit_trusted_bins(float noise)
{
    const size_t count = d_response.size();
    const Buffer<Complex> measured = d_response;
    bridge_distrusted_bins();
    ChannelEstimate estimate = d_estimator.fit(d_response.data(), noise);
    for (size_t round = 0; round < filling_rounds; round++) {
        Complex* fitted = d_around.data();
        const double turn = double(estimate.centre) / d_preamble.period;
        ops().expand(fitted,
                     {estimate.model->on_preamble.data(), estimate.coefficients.size(), count},
                     estimate.coefficients.data(), count);
        ops().rotate(fitted, fitted, -d_preamble.first_bin * turn, -turn, count);
        for (size_t i = 0; i < count; i++)
            d_response[i] =
                d_inverse[i] == Complex{} ? 0 : fitted[i] + d_trust[i] * (measured[i] - fitted[i]);
        estimate = d_estimator.fit(d_response.data(), noise);
    }
    return estimate;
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
    return mean_power(d_around.data());
}

std::optional<Lock> Synchroniser::acquire(const Stream& stream, int64_t candidate)
{
    return acquire(stream, candidate, {});
}

std::optional<Lock> Synchroniser::acquire(const Stream& stream, int64_t candidate,
                                          Span<const float> error)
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
    set_trust(error, lock.cfo, rough_noise_share);
    const float rough_noise = measure_channel(*shift);
    bridge_distrusted_bins();
    start += d_estimator.time(d_response.data(), rough_noise, rough_path_floor).window;
    start += period * std::lround(double(candidate + lead - start) / period);

    return measure(stream, start, error, lock) ? std::optional(std::move(lock)) : std::nullopt;
}

std::optional<Lock> Synchroniser::reacquire(const Stream& stream, int64_t position,
                                            const Lock& earlier, Span<const float> error)
{
    Lock lock{};
    lock.cfo = earlier.cfo;
    const int64_t window = position + earlier.window - earlier.position;
    set_trust(error, lock.cfo, rough_noise_share);
    if (!measure_level(stream, position, lock) ||
        !measure(stream, window + int64_t(d_grid.body_length() - 2 * d_preamble.period), error,
                 lock))
        return {};
    // Other bins than the preamble's fit no channel: all of their power is left over.
    const bool fits =
        lock.channel.residual < most_left_over * (lock.gain + lock.noise_variance * d_noise_gain);
    const bool stayed = std::abs(lock.window - window) <= int64_t(d_grid.cp_length / 8 + 2);
    return fits && stayed && std::abs(lock.cfo) * d_preamble.period <= d_max_shift + 0.5
               ? std::optional(std::move(lock))
               : std::nullopt;
}

void Synchroniser::response(const Lock& lock, Span<Complex> out) const
{
    const ChannelEstimate& channel = lock.channel;
    const size_t shapes = channel.coefficients.size();
    require(channel.model && channel.model->on_preamble.size() == shapes * out.size,
            "give room for each bin of the lock's preamble");
    ops().expand(out.data, {channel.model->on_preamble.data(), shapes, out.size},
                 channel.coefficients.data(), out.size);
}

/// From the two periods at `start`, once lock.cfo is right to half a bin.
bool Synchroniser::measure(const Stream& stream, int64_t start, Span<const float> error, Lock& lock)
{
    const int64_t period = d_preamble.period, lead = d_preamble.length - 2 * period;
    // Outside the gap the mean also holds some of the signal, so only a clear offset is removed.
    if (std::abs(lock.cfo) + hann_half_lobe / reach() > d_half_gap) {
        const float by_chance = hann_bandwidth * period / (d_used * reach());
        lock.dc_among_symbols = std::norm(lock.dc * lock.scale) > clear_offset * by_chance;
        if (!lock.dc_among_symbols)
            lock.dc = 0;
    }

    transform(stream, start, lock);
    refine_offset(lock);
    float noise = measure_channel(0);
    const float total = mean_power(d_response.data());
    if (!(total > least_response * noise + 1e-12f))
        return false;
    const float modelled_noise = std::max(noise, least_model_noise * total);
    set_trust(error, lock.cfo, modelled_noise / total);
    lock.channel = error.size ? fit_trusted_bins(modelled_noise)
                              : d_estimator.fit(d_response.data(), modelled_noise);
    const auto timing = d_estimator.time(d_response.data(), modelled_noise, path_floor);

    noise = std::max(0.5f * (noise + lock.channel.residual), least_noise * total);
    lock.gain = std::max(total - noise, least_gain * total);
    lock.noise_variance = noise / d_noise_gain;
    lock.trust.resize(error.size ? d_grid.cells() : 0);
    for (size_t cell = 0; cell < lock.trust.size(); cell++) {
        const double frequency = double(d_grid.bin(cell)) / d_grid.body_length() + lock.cfo;
        lock.trust[cell] =
            1 / std::sqrt(1 + error_at(error, frequency) * lock.gain / lock.noise_variance);
    }
    const int64_t to_last_body = 2 * period - int64_t(d_grid.body_length());
    lock.position = start + timing.strongest - lead;
    lock.window = start + timing.window + to_last_body;
    lock.reference = start + lock.channel.centre + to_last_body;
    return true;
}

} // namespace gr::ncgfdm
