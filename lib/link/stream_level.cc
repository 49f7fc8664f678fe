// SPDX-License-Identifier: GPL-3.0-or-later
#include "stream_level.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{
Span<const float> parts_of(const Stream& stream, int64_t first, int64_t last)
{
    first = std::clamp(first, stream.origin, stream.end());
    last = std::clamp(last, first, stream.end());
    return {reinterpret_cast<const float*>(stream.samples.data + (first - stream.origin)),
            size_t(2 * (last - first))};
}
} // namespace

Complex mean_of(const Stream& stream, int64_t first, int64_t last)
{
    const Span<const float> parts = parts_of(stream, first, last);
    const float* x = parts.data;
    double re = 0, im = 0;
#pragma omp simd reduction(+ : re, im)
    for (size_t i = 0; i < parts.size / 2; i++)
        re += x[2 * i], im += x[2 * i + 1];
    const double count = std::max<size_t>(parts.size / 2, 1);
    return Complex(re / count, im / count);
}

float unit_scale(const Stream& stream, int64_t first, int64_t last, Complex dc)
{
    const Span<const float> parts = parts_of(stream, first, last);
    const float* x = parts.data;
    const double dc_re = dc.real(), dc_im = dc.imag();
    double energy = 0;
#pragma omp simd reduction(+ : energy)
    for (size_t i = 0; i < parts.size / 2; i++) {
        const double re = x[2 * i] - dc_re, im = x[2 * i + 1] - dc_im;
        energy += re * re + im * im;
    }
    const double power = energy / std::max<size_t>(parts.size / 2, 1);
    return power > 1e-74 ? 1 / std::sqrt(power) : 0;
}

} // namespace gr::ncgfdm
