// SPDX-License-Identifier: GPL-3.0-or-later
#include "peak_canceller.h"

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{

// Each pulse's sidelobes raise other peaks a little. Cutting 0.05 dB below the limit ends that
// within a few passes.
constexpr float undercut = 0.994f;
constexpr size_t most_passes = 12;

float power_of(Complex x) { return x.real() * x.real() + x.imag() * x.imag(); }

} // namespace

PeakCanceller::PeakCanceller(Span<const float> interpolators, Span<const Complex> pulses,
                             size_t length, float gate)
    : d_interpolators(copy_of(interpolators)), d_pulses(copy_of(pulses)), d_length(length),
      d_gate(gate)
{
    require(interpolators.size == fractions * taps && length >= taps &&
                pulses.size == fractions * length * length,
            "each position needs its interpolator and its pulse");
}

PeakCanceller::Peak PeakCanceller::highest_around(Span<Complex> burst, size_t position) const
{
    Complex values[fractions];
    ops().project(values, {d_interpolators.data(), fractions, taps},
                  burst.data + position + 1 - taps / 2, taps);
    const Complex* highest = std::max_element(
        values, values + fractions, [](Complex a, Complex b) { return power_of(a) < power_of(b); });
    return {*highest, size_t(highest - values)};
}

void PeakCanceller::cancel(Span<Complex> burst, float limit) const
{
    require(burst.size >= d_length && limit > 0, "the burst is shorter than a pulse");
    const float most = limit * limit;
    const size_t skipped = taps / 2;
    std::vector<uint32_t> loud(burst.size);
    for (size_t pass = 0, found = 1; found && pass < most_passes; pass++) {
        const size_t count = ops().find_loud(loud.data(), burst.data + skipped, d_gate * most,
                                             burst.size - 2 * skipped);
        found = 0;
        for (size_t i = 0; i < count; i++) {
            const size_t n = loud[i] + skipped;
            const auto [value, fraction] = highest_around(burst, n);
            if (power_of(value) <= most || power_of(value) < power_of(burst[n + 1]))
                continue;
            const size_t first = std::min(n - std::min(n, d_length / 2), burst.size - d_length);
            ops().accumulate(burst.data + first,
                             &d_pulses[((n - first) * fractions + fraction) * d_length],
                             value * (undercut * limit / std::sqrt(power_of(value)) - 1), d_length);
            found++;
        }
    }
}

} // namespace gr::ncgfdm
