// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/equaliser.h>

#include "channel_tracker.h"
#include "decision_device.h"
#include "information.h"
#include "phase_tracker.h"
#include "simd/ops.h"
#include "stream_level.h"
#include "unbias.h"

namespace gr::ncgfdm
{
namespace
{
// The smooth signal has a power of 2 in each of its dimensions (Eq. 43).
constexpr float smooth_power = 2;
// The channel is lost when the pilots show this many times the error that the noise explains.
constexpr float lost_excess = 2;

void whiten(const Lock& lock, Buffer<Complex>& spectrum)
{
    ops().weigh(spectrum.data(), spectrum.data(), lock.trust.data(), lock.trust.size());
}

} // namespace

/// Passes each block through the detector and the trackers.
class Equaliser::Stages
{
public:
    Stages(const Grid& grid, Span<const uint8_t> active, Span<const int32_t> pilots)
        : d_grid(grid), d_analyse(grid, Fft::forward), d_synthesise(grid, Fft::inverse),
          d_spread(grid), d_detector(grid, Detector::Kind::mmse), d_canceller(grid.symbols()),
          d_decision(grid, active, pilots), d_phase(grid, pilots), d_clock(grid.block_length()),
          d_channel(grid), d_pilots(pilots.begin(), pilots.end()), d_gains(grid.subcarriers),
          d_weights(grid.subcarriers), d_body(grid.body_length()),
          d_expected_body(grid.body_length()), d_received(grid.cells()), d_scratch(grid.cells())
    {
    }

    float equalise(const Stream& stream, const Lock& lock, const FrameKnowledge& frame,
                   Span<Complex> symbols, Span<float> weights);

private:
    void capture(const Stream& stream, const Lock& lock, Complex dc, int64_t offset);
    void read_block(const Lock& lock, const FrameKnowledge& frame, size_t block, Complex* symbols,
                    float* weights);
    void detect(const Lock& lock, Complex* symbols, float* weights);
    void adopt_channel(const Lock& lock);
    void remove_body_phase_noise();

    Grid d_grid;
    BodyTransform d_analyse, d_synthesise;
    Spreader d_spread;
    Detector d_detector;
    SmoothCanceller d_canceller;
    DecisionDevice d_decision;
    PhaseTracker d_phase;
    ClockTracker d_clock;
    ChannelTracker d_channel;
    std::vector<int32_t> d_pilots;
    Buffer<float> d_gains, d_weights; // of each subcarrier: what unbiases it, and its inverse noise
    Buffer<Complex> d_body, d_expected_body, d_received, d_scratch;
    Skew d_body_skew;  // between d_body and d_received
    Skew d_block_skew; // what the pilots have shown since d_received was taken
};

float Equaliser::Stages::equalise(const Stream& stream, const Lock& lock,
                                  const FrameKnowledge& frame, Span<Complex> symbols,
                                  Span<float> weights)
{
    const size_t count = d_grid.symbols(), blocks = symbols.size / count;
    const int64_t length = d_grid.block_length(), body = d_grid.body_length();
    require(blocks && symbols.size == blocks * count && weights.size == symbols.size &&
                frame.reference.size >= symbols.size,
            "symbols, weights and reference must cover the same whole blocks");
    require(lock.trust.empty() || lock.trust.size() == d_grid.cells(),
            "the lock was made for another grid");
    require(frame.constellation || !frame.smooth_basis, "recovery needs a constellation");

    const Complex dc = lock.dc_among_symbols
                           ? mean_of(stream, lock.position, lock.window + blocks * length + body)
                           : lock.dc;
    d_channel.start(lock.channel, lock.noise_variance);
    adopt_channel(lock);
    d_phase.start(lock.cfo, lock.cfo * (lock.window + body / 2 - lock.phase_origin));
    d_clock = ClockTracker(length);

    double pilot_error = 0;
    bool was_lost = false;
    for (size_t block = 0; block < blocks; block++) {
        Complex* z = symbols.data + block * count;
        float* w = weights.data + block * count;
        d_phase.next_block(), d_clock.next_block();
        capture(stream, lock, dc, (block + 1) * length);
        read_block(lock, frame, block, z, w);
        if (frame.constellation && frame.known_cells >= symbols.size) {
            remove_body_phase_noise();
            read_block(lock, frame, block, z, w);
        }
        if (frame.constellation && block + 1 < blocks) {
            d_spread(d_decision.decisions(), d_scratch.data());
            remove_skew(d_grid, d_block_skew, d_received.data());
            whiten(lock, d_scratch), whiten(lock, d_received);
            d_clock.take_over(d_channel.follow(d_scratch.data(), d_received.data()));
            adopt_channel(lock);
        }
        const Complex* reference = frame.reference.data + block * count;
        float excess = 0;
        for (const int32_t cell : d_pilots) {
            const float error = std::norm(z[cell] - reference[cell]);
            pilot_error += error, excess += error * w[cell];
        }
        const bool is_lost = frame.least_snr && excess > lost_excess * d_pilots.size() &&
                             effective_snr({z, count}, {w, count}, {reference, count}, d_pilots,
                                           count, INFINITY) < frame.least_snr;
        if (is_lost && was_lost)
            return INFINITY;
        was_lost = is_lost;
    }
    return pilot_error / (blocks * d_pilots.size());
}

/// Reads a block into d_body, under the predicted phase and delay.
void Equaliser::Stages::capture(const Stream& stream, const Lock& lock, Complex dc, int64_t offset)
{
    const int64_t n = d_body.size(), slip = std::lround(std::clamp(d_clock.delay(), -1e6, 1e6));
    stream.read(lock.window + offset + slip, n, dc, lock.scale, d_body.data());
    ops().rotate(d_body.data(), d_body.data(), d_phase.cfo() * (n / 2 - slip) - d_phase.phase(),
                 -d_phase.cfo(), n);
    d_body_skew = {lock.reference - lock.window + d_clock.delay() - slip, 0};
}

/// From d_body to corrected symbols and, given a constellation, to decisions.
void Equaliser::Stages::read_block(const Lock& lock, const FrameKnowledge& frame, size_t block,
                                   Complex* symbols, float* weights)
{
    const size_t count = d_grid.symbols();
    const Complex* reference = frame.reference.data + block * count;
    const ComplexRows* smooth = frame.smooth_basis;
    detect(lock, symbols, weights);
    d_block_skew = d_phase.follow(
        reference, weights, smooth ? smooth_power * smooth->rows() / count : 0, d_clock, symbols);
    if (!frame.constellation)
        return;

    d_decision.set_known(std::clamp<int64_t>(frame.known_cells - block * count, 0, count));
    if (smooth) {
        d_canceller.cancel(*smooth, *frame.constellation, frame.iterations, reference,
                           d_decision.known(), symbols, weights);
        d_block_skew += d_phase.follow(reference, weights, 0, d_clock, symbols); // now clean
    }
    d_decision.decide(*frame.constellation, reference, weights, symbols);
    if (smooth)
        d_decision.add(d_canceller.smooth());
}

/// d_body through the MMSE detector, under the predicted channel.
void Equaliser::Stages::detect(const Lock& lock, Complex* symbols, float* weights)
{
    const Grid& g = d_grid;
    const size_t width = g.subcarriers;
    d_analyse(d_body.data(), d_received.data());
    remove_skew(g, d_body_skew, d_received.data());
    for (size_t r = 0; g.wraps() && r < g.subsymbols; r++) // one bin, so one phase
        d_received[r * g.stride + width] = d_received[r * g.stride];

    d_scratch = d_received;
    whiten(lock, d_scratch);
    d_detector.detect(d_scratch.data(), symbols);
    for (size_t m = 0; m < g.subsymbols; m++) {
        ops().weigh(symbols + m * width, symbols + m * width, d_gains.data(), width);
        std::copy_n(d_weights.begin(), width, weights + m * width);
    }
}

/// Sets the detector for the predicted channel.
void Equaliser::Stages::adopt_channel(const Lock& lock)
{
    const Complex* response = d_channel.response();
    if (!lock.trust.empty()) {
        ops().weigh(d_scratch.data(), response, lock.trust.data(), d_grid.cells());
        response = d_scratch.data();
    }
    d_detector.set_channel(response, lock.noise_variance);
    unbias(d_detector, d_decision.active(), d_gains.data(), d_weights.data(), d_grid.subcarriers);
}

/// With every symbol known, the phase can be followed within the block.
void Equaliser::Stages::remove_body_phase_noise()
{
    Complex* expected = d_scratch.data();
    d_body_skew += d_block_skew;
    d_spread(d_decision.decisions(), expected);
    ops().multiply(expected, expected, d_channel.response(), d_grid.cells());
    remove_skew(d_grid, -d_body_skew, expected);
    d_synthesise(expected, d_expected_body.data());
    remove_phase_noise(d_grid, d_expected_body.data(), d_body.data());
}

Equaliser::Equaliser(const Grid& grid, Span<const uint8_t> active, Span<const int32_t> pilots)
    : d_stages(std::make_unique<Stages>(grid, active, pilots))
{
}

Equaliser::Equaliser(const Equaliser& other) : d_stages(std::make_unique<Stages>(*other.d_stages))
{
}

Equaliser& Equaliser::operator=(const Equaliser& other)
{
    *d_stages = *other.d_stages;
    return *this;
}

Equaliser::~Equaliser() = default;

float Equaliser::equalise(const Stream& stream, const Lock& lock, const FrameKnowledge& frame,
                          Span<Complex> symbols, Span<float> weights)
{
    return d_stages->equalise(stream, lock, frame, symbols, weights);
}

} // namespace gr::ncgfdm
