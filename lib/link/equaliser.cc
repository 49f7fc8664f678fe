// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/equaliser.h>

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{

constexpr double clock_tolerance = 50e-6;

Complex mean_of(const Stream& stream, int64_t first, int64_t last)
{
    std::complex<double> sum;
    first = std::max(first, stream.origin), last = std::min(last, stream.end());
    for (int64_t n = first; n < last; n++)
        sum += stream.samples[n - stream.origin];
    return Complex(sum / double(std::max<int64_t>(last - first, 1)));
}

} // namespace

void Equaliser::Clock::advance()
{
    delay += rate;
    delay_variance += 2 * covariance + rate_variance;
    covariance += rate_variance;
    rate_variance *= 1.02; // forgets slowly, since the channel's update takes up some delay too
}

double Equaliser::Clock::correct(double error, double variance)
{
    const double total = delay_variance + variance;
    const double delay_gain = delay_variance / total, rate_gain = covariance / total;
    // An outlier, from lost samples or a collision, must not throw the window off the burst.
    error = std::clamp(error, -4 * std::sqrt(total), 4 * std::sqrt(total));
    delay += delay_gain * error;
    rate += rate_gain * error;
    rate_variance -= rate_gain * covariance;
    covariance *= 1 - delay_gain;
    delay_variance *= 1 - delay_gain;
    return delay_gain * error;
}

Equaliser::Equaliser(const Grid& grid, Span<const uint8_t> active, Span<const int32_t> pilots)
    : d_grid(grid), d_analyse(grid, Fft::forward), d_synthesise(grid, Fft::inverse), d_spread(grid),
      d_detector(grid, Detector::Kind::mmse), d_canceller(grid.symbols()),
      d_pilots(pilots.begin(), pilots.end()), d_active(active.begin(), active.end()),
      d_is_pilot(grid.symbols()), d_known(grid.symbols()), d_errors(grid.subcarriers),
      d_body(grid.body_length()), d_expected_body(grid.body_length()), d_received(grid.cells()),
      d_scratch(grid.cells()), d_expected(grid.cells()), d_response(grid.cells()),
      d_decisions(grid.symbols())
{
    require(active.size == grid.symbols() && pilots.size > 0,
            "a block needs a flag for each symbol, and pilots");
    for (const int32_t cell : pilots) {
        require(cell >= 0 && size_t(cell) < grid.symbols(), "a pilot lies outside the block");
        d_is_pilot[cell] = 1;
        d_pilot_frequency.push_back(frequency_of(cell % grid.subcarriers));
    }
}

float Equaliser::equalise(const Stream& stream, const Lock& lock, const FrameKnowledge& frame,
                          Span<Complex> symbols, Span<float> weights)
{
    const size_t count = d_grid.symbols(), blocks = symbols.size / count;
    const int64_t length = d_grid.block_length();
    require(blocks && symbols.size == blocks * count && weights.size == symbols.size &&
                frame.reference.size >= symbols.size,
            "symbols, weights and reference must cover the same whole blocks");
    require(lock.channel.model && lock.channel.model->on_grid.size() ==
                                      lock.channel.coefficients.size() * d_grid.cells(),
            "the lock was made for another grid");
    require(frame.constellation || !frame.smooth_basis, "recovery needs a constellation");

    d_dc = lock.dc_among_symbols ? mean_of(stream, lock.position,
                                           lock.window + blocks * length + d_grid.body_length())
                                 : lock.dc;
    d_cfo = lock.cfo;
    d_phase = d_cfo * (lock.window + int64_t(d_grid.body_length() / 2) - lock.phase_origin);
    d_clock = {};
    d_clock.rate_variance = std::pow(clock_tolerance * length, 2);
    d_coefficients = lock.channel.coefficients;
    d_drift.assign(d_coefficients.size(), 0);

    double pilot_error = 0;
    for (size_t block = 0; block < blocks; block++) {
        Complex* z = symbols.data + block * count;
        float* w = weights.data + block * count;
        const Complex* reference = frame.reference.data + block * count;
        d_phase = std::remainder(d_phase + d_cfo * length, 1.0);
        d_clock.advance();
        capture(stream, lock, (block + 1) * length);
        read_block(lock, frame, block, z, w);
        if (frame.constellation && frame.known_cells >= symbols.size) {
            steady_phase();
            read_block(lock, frame, block, z, w);
        }
        if (frame.constellation && block + 1 < blocks)
            follow_channel(lock);
        for (const int32_t cell : d_pilots)
            pilot_error += std::norm(z[cell] - reference[cell]);
    }
    return pilot_error / (blocks * d_pilots.size());
}

double Equaliser::frequency_of(size_t subcarrier) const
{
    return (double(subcarrier) - double(d_grid.subcarriers / 2)) / d_grid.subsymbol_length;
}

/// Takes a delay in samples and a phase in turns out of a spectrum.
void Equaliser::advance(Complex* spectrum, double delay, double turn) const
{
    const Grid& g = d_grid;
    const double step = delay / g.subsymbol_length, start = delay * frequency_of(0) - step - turn;
    for (size_t r = 0; r < g.subsymbols; r++) {
        Complex* row = spectrum + r * g.stride;
        ops().rotate(row, row, start + r * step / g.subsymbols, step, g.stride);
    }
}

/// Reads a block into d_body, under the predicted phase and delay.
void Equaliser::capture(const Stream& stream, const Lock& lock, int64_t offset)
{
    const int64_t n = d_body.size(), slip = std::lround(std::clamp(d_clock.delay, -1e6, 1e6));
    stream.read(lock.window + offset + slip, n, d_dc, lock.scale, d_body.data());
    ops().rotate(d_body.data(), d_body.data(), d_cfo * (n / 2 - slip) - d_phase, -d_cfo, n);
    d_body_delay = lock.reference - lock.window + d_clock.delay - slip;
    d_body_turn = 0;
}

/// From d_body to corrected symbols and, given a constellation, to d_decisions.
void Equaliser::read_block(const Lock& lock, const FrameKnowledge& frame, size_t block,
                           Complex* symbols, float* weights)
{
    const size_t count = d_grid.symbols();
    const Complex* reference = frame.reference.data + block * count;
    const ComplexRows* smooth = frame.smooth_basis;
    detect(lock, symbols, weights);
    follow_pilots(reference, smooth ? 2.0f * smooth->rows() / count : 0, block, symbols, weights);
    if (!frame.constellation)
        return;
    const size_t known = std::clamp<int64_t>(frame.known_cells - block * count, 0, count);
    std::fill_n(d_known.begin(), known, 1.0f);
    std::copy(d_is_pilot.begin() + known, d_is_pilot.end(), d_known.begin() + known);
    if (smooth) {
        d_canceller.cancel(*smooth, *frame.constellation, frame.iterations, reference,
                           d_known.data(), symbols, weights);
        follow_pilots(reference, 0, block, symbols, weights); // now that they are clean
    }
    decide(frame, reference, symbols, weights);
}

/// With every symbol known, the phase can be followed within the block. That removes the
/// interference between subcarriers that fast phase noise makes.
void Equaliser::steady_phase()
{
    constexpr size_t most = 16, fewest_symbols = 24; // stretches, and symbols in each
    const size_t stretches = std::clamp<size_t>(d_grid.symbols() / fewest_symbols, 1, most),
                 n = d_body.size();
    d_body_delay += d_block_delay, d_body_turn += d_block_turn;
    Complex *body = d_body.data(), *expected = d_expected.data();
    d_spread(d_decisions.data(), expected);
    ops().multiply(expected, expected, d_response.data(), d_grid.cells());
    advance(expected, -d_body_delay, -d_body_turn);
    d_synthesise(expected, d_expected_body.data());

    double turns[most];
    for (size_t s = 0; s < stretches; s++) {
        const size_t first = s * n / stretches;
        Complex match;
        ops().dot(match, body + first, &d_expected_body[first], (s + 1) * n / stretches - first);
        turns[s] =
            match.real() > 0 && std::isnormal(std::norm(match)) ? std::arg(match) / two_pi : 0;
    }
    // Straight lines between the middles of the stretches, and level beyond the outermost.
    for (size_t s = 0, first = 0; s <= stretches; s++) {
        const size_t end = std::min((2 * s + 1) * n / (2 * stretches), n);
        const double from = turns[s ? s - 1 : 0], to = turns[std::min(s, stretches - 1)];
        ops().rotate(body + first, body + first, -from,
                     (from - to) / std::max<size_t>(end - first, 1), end - first);
        first = end;
    }
}

/// d_body through the MMSE detector, under the predicted channel.
void Equaliser::detect(const Lock& lock, Complex* symbols, float* weights)
{
    const Grid& g = d_grid;
    const size_t cells = g.cells(), width = g.subcarriers;
    d_analyse(d_body.data(), d_received.data());
    advance(d_received.data(), d_body_delay, d_body_turn);
    for (size_t r = 0; g.wraps() && r < g.subsymbols; r++) // one bin, so one phase
        d_received[r * g.stride + width] = d_received[r * g.stride];
    d_block_turn = d_block_delay = 0;

    ops().expand(d_response.data(),
                 {lock.channel.model->on_grid.data(), d_coefficients.size(), cells},
                 d_coefficients.data(), cells);
    d_detector.set_channel(d_response.data(), lock.noise_variance);
    d_scratch = d_received;
    d_detector.detect(d_scratch.data(), symbols);

    float* errors = d_errors.data();
    d_detector.mean_square_error(errors);
    for (size_t k = 0; k < width; k++) {
        const float error = errors[k] < 0.999f ? errors[k] : 0.999f;
        weights[k] = d_active[k] * (1 - error) / (error + 1e-6f);
        errors[k] = d_active[k] / (1 - error);
    }
    for (size_t m = 0; m < g.subsymbols; m++) {
        ops().weigh(symbols + m * width, symbols + m * width, errors, width);
        if (m)
            std::copy_n(weights, width, weights + m * width);
    }
}

/// Corrects the block's common phase, and the phase slope that a delay makes.
void Equaliser::follow_pilots(const Complex* reference, float interference, size_t block,
                              Complex* symbols, const float* weights)
{
    Complex sum, moment;
    float total = 1e-20f, centre = 0, spread = 0;
    for (size_t i = 0; i < d_pilots.size(); i++) {
        const int32_t cell = d_pilots[i];
        const float weight = weights[cell] / (1 + interference * weights[cell]),
                    f = d_pilot_frequency[i];
        const Complex match = weight * symbols[cell] * std::conj(reference[cell]);
        sum += match, moment += f * match;
        total += weight, centre += weight * f, spread += weight * f * f;
    }
    if (!(std::norm(sum) > 1e-30f && std::isfinite(std::norm(sum))))
        return;
    centre /= total;
    spread -= centre * centre * total;
    double delay = 0;
    if (spread > 1e-12f) {
        const double slope = (moment * std::conj(sum)).imag() / std::abs(sum) / spread;
        delay = d_clock.correct(-slope / two_pi, 1 / (2 * two_pi * two_pi * spread));
    }
    const double turn = std::arg(sum) / two_pi + centre * delay;
    d_block_turn += turn, d_block_delay += delay;
    d_phase += turn;
    d_cfo += turn / d_grid.block_length() * std::max(1.0 / (block + 1.5), 0.1);
    for (size_t m = 0, width = d_grid.subcarriers; m < d_grid.subsymbols; m++)
        ops().rotate(symbols + m * width, symbols + m * width, delay * frequency_of(0) - turn,
                     delay / d_grid.subsymbol_length, width);
}

/// Decides the block into d_decisions, and takes out the phase noise of each subsymbol.
void Equaliser::decide(const FrameKnowledge& frame, const Complex* reference, Complex* symbols,
                       const float* weights)
{
    const size_t count = d_grid.symbols(), width = d_grid.subcarriers;
    Complex *decisions = d_decisions.data(), *scratch = d_scratch.data();
    frame.constellation->decide(symbols, decisions, count);
    ops().blend(scratch, reference, 1, decisions, -1, count);
    ops().weigh(scratch, scratch, d_known.data(), count);
    ops().blend(decisions, decisions, 1, scratch, 1, count);
    ops().weigh(decisions, decisions, d_active.data(), count);

    constexpr size_t fewest = 16; // a phase from fewer symbols adds more noise than it removes
    ops().weigh(scratch, decisions, weights, count);
    for (size_t m = 0; width >= fewest && m < d_grid.subsymbols; m++) {
        Complex *row = symbols + m * width, match;
        ops().dot(match, row, scratch + m * width, width);
        if (match.real() > 0 && std::isnormal(std::norm(match)))
            ops().accumulate(row, row, std::conj(match) / std::sqrt(std::norm(match)) - 1.0f,
                             width);
    }
    if (frame.smooth_basis) {
        ops().weigh(scratch, d_canceller.smooth(), d_active.data(), count);
        ops().blend(decisions, decisions, 1, scratch, 1, count);
    }
}

/// One step of the channel towards what the decisions show, within its delay model. The step is
/// small while the error looks like noise, and large when the channel is really moving.
void Equaliser::follow_channel(const Lock& lock)
{
    const DelayModel& model = *lock.channel.model;
    const size_t cells = d_grid.cells(), shapes = d_coefficients.size();
    Complex *error = d_received.data(), *expected = d_expected.data();
    d_spread(d_decisions.data(), expected);
    advance(error, d_block_delay, d_block_turn);
    ops().multiply(d_scratch.data(), d_response.data(), expected, cells);
    ops().blend(error, error, 1, d_scratch.data(), -1, cells);
    Complex missed;
    ops().dot(missed, error, error, cells);
    ops().multiply_conj(error, error, expected, cells);
    d_gradient.resize(shapes);
    ops().project(d_gradient.data(), {model.on_grid.data(), shapes, cells}, error, cells);

    float seen = 1e-20f, by_chance = 0;
    for (size_t i = 0; i < shapes; i++) {
        const float weight = lock.channel.shrinkage[i] * model.step_sizes[i];
        seen += weight * std::norm(d_gradient[i]);
        by_chance += lock.channel.shrinkage[i] * lock.noise_variance;
        d_gradient[i] *= weight;
    }
    // A shape that lives on a few bins at the band's edge can meet many times their mean power,
    // and a step made for the mean would then overshoot, and grow from block to block.
    Complex *change = d_scratch.data(), energy;
    ops().expand(change, {model.on_grid.data(), shapes, cells}, d_gradient.data(), cells);
    ops().multiply(change, change, expected, cells);
    ops().dot(energy, change, change, cells);
    if (!std::isfinite(seen + energy.real() + missed.real()))
        return;
    const float step =
        std::clamp(1 - by_chance / seen, 0.15f, 0.8f) * seen / std::max(energy.real(), seen);
    // Steps that stand clear of the noise and the wrong decisions also teach the drift, so that
    // fading is not followed late.
    const float clutter = missed.real() / (d_grid.symbols() * lock.noise_variance);
    const float learning =
        0.5f * std::max(1 - 2 * std::max(clutter, 1.0f) * by_chance / seen, 0.0f);
    for (size_t i = 0; i < shapes; i++) {
        d_drift[i] = 0.95f * d_drift[i] + learning * step * d_gradient[i];
        d_coefficients[i] += step * d_gradient[i] + d_drift[i];
    }
}

} // namespace gr::ncgfdm
