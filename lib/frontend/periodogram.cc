// SPDX-License-Identifier: GPL-3.0-or-later
#include "periodogram.h"

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{

Periodogram::Periodogram(Span<const float> window)
    : d_window(copy_of(window)), d_powers(window.size), d_segment(window.size), d_bins(window.size),
      d_fft(window.size, Fft::forward)
{
}

void Periodogram::measure(Span<const Complex> samples, Span<float> density)
{
    const size_t size = d_window.size();
    require(samples.size >= size && density.size == size, "the samples must fill a segment");
    const size_t travel = samples.size - size, hops = 3 * travel / size + 1;
    const float share = 1.0f / (hops + 1);
    std::fill(density.begin(), density.end(), 0.0f);
    for (size_t hop = 0; hop <= hops; hop++) {
        ops().weigh(d_segment.data(), samples.data + hop * travel / hops, d_window.data(), size);
        d_fft(d_segment.data(), d_bins.data());
        ops().powers(d_powers.data(), d_bins.data(), size);
        for (size_t i = 0; i < size; i++)
            density[i] += share * d_powers[i];
    }
}

} // namespace gr::ncgfdm
