// SPDX-License-Identifier: GPL-3.0-or-later
#include "whitener.h"

#include "levels.h"
#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{

// A bin of the signal passes this many times the median once in a thousand.
constexpr float standing_out = 10;
constexpr size_t bins_for_the_median = 23;
// A part of a segment that peaks this far over the usual part would drown all the rest.
constexpr size_t parts = 8;
constexpr float overwhelming = 30;
// Long enough to measure a level, and short enough to confine a click.
constexpr size_t level_stretch = 32;
// Under this share of a segment's peak power, only rounding and the window's leakage are left.
constexpr float least_power = 1e-11f;

} // namespace

Whitener::Whitener(size_t size, double passband, Span<const int32_t> level_bins)
    : d_forward(size, Fft::forward), d_inverse(size, Fft::inverse), d_window(size), d_passed(size),
      d_powers(size + 2), d_level_bins(level_bins.begin(), level_bins.end()), d_segment(size),
      d_bins(size), d_overlap(size / 2)
{
    require(size >= 8 && !(size & (size - 1)) && passband > 0,
            "a whitener needs a power of two from 8 up, and a band");
    require(level_bins.size && level_bins.size % bins_for_the_median == 0,
            "the level needs whole rows of bins");
    for (const int32_t bin : level_bins)
        require(bin >= 0 && size_t(bin) < size, "a bin lies outside the segment");
    for (size_t n = 0; n < size; n++) {
        d_window[n] = 0.5 - 0.5 * std::cos(two_pi * n / size);
        d_passed[n] = (std::min(n, size - n) <= passband * size + 1) / float(size);
    }
}

float Whitener::signal_level() const
{
    float level = 0, values[bins_for_the_median];
    for (size_t row = 0; row < d_level_bins.size(); row += bins_for_the_median) {
        for (size_t i = 0; i < bins_for_the_median; i++)
            values[i] = d_powers[d_level_bins[row + i] + 1];
        level = std::max(level, median_of({values, bins_for_the_median}));
    }
    return level;
}

float Whitener::transform(const Stream& stream, int64_t start)
{
    const size_t size = d_window.size();
    Complex *x = d_segment.data(), *bins = d_bins.data();
    require(start >= stream.origin, "the stream does not hold the segment");
    const Complex* held = stream.samples.data + (start - stream.origin);
    const size_t part = size / parts;
    float peaks[parts];
    for (size_t i = 0; i < parts; i++)
        peaks[i] = ops().largest_part(held + i * part, part);
    const float most_peak = overwhelming * median_of({peaks, parts});
    d_peak = 1e-37f;
    for (const float peak : peaks)
        d_peak = peak <= most_peak ? std::max(d_peak, peak) : d_peak;
    ops().condition(x, held, 0, 1 / d_peak, 1, size);
    for (size_t i = 0; i < parts; i++)
        if (peaks[i] > most_peak)
            std::fill_n(x + i * part, part, Complex{});
    ops().weigh(x, x, d_window.data(), size);
    d_forward(x, bins);

    // A constant lies in three bins. A receiver's DC spike is no interferer.
    bins[1] += 0.5f * bins[0], bins[size - 1] += 0.5f * bins[0], bins[0] = 0;
    float* powers = d_powers.data() + 1;
    ops().powers(powers, bins, size);
    const float median = signal_level() + 1e-30f;
    const float most = ops().excise(bins, powers, d_passed.data(), standing_out * median, size);
    d_inverse(bins, x);
    return most / median;
}

float Whitener::whiten(const Stream& stream, int64_t position, Complex* out)
{
    const size_t count = hop();
    require(position + int64_t(2 * count) <= stream.end(), "the stream does not hold the segment");
    if (d_continues != position)
        transform(stream, position - count);
    std::copy_n(d_segment.begin() + count, count, d_overlap.begin());
    const float before = d_peak, contrast = transform(stream, position);
    d_continues = position + count;

    const double peak = std::max(before, d_peak);
    ops().blend(out, d_overlap.data(), before / peak, d_segment.data(), d_peak / peak, count);
    const size_t stretch = std::min(level_stretch, count);
    ops().level(out, stretch, least_power * stretch, count);
    return contrast;
}

} // namespace gr::ncgfdm
