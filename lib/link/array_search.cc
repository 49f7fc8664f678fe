// SPDX-License-Identifier: GPL-3.0-or-later
#include "array_search.h"

#include "simd/ops.h"
#include "stream_level.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{
using Wide = std::complex<double>;
using Matrix = std::array<std::array<Wide, 2>, 2>;

// Enough bins for a covariance. On the radio presets they span about 130 kHz.
constexpr size_t bins_in_a_stretch = 8;
// The window's two slopes, as a share of it. They keep a strong carrier within its stretch, and
// leave the second as the share of the bins that are independent.
constexpr double taper_share = 0.3, independent = 0.85;
// Keeps a dead antenna, or two with the same samples, from dividing by zero.
constexpr float loading = 1e-4, least_power = 1e-9;
// Carriers repeat with any period. They are suspected where the metric had the first share of its
// threshold this many hops earlier, and it must then have changed by the second.
constexpr int64_t steady_hops = 5;
constexpr double suspect_share = 0.6, least_change = 1.2;

Matrix inverse_of(Matrix r)
{
    const double first = r[0][0].real() * (1 + loading) + least_power,
                 second = r[1][1].real() * (1 + loading) + least_power;
    const double scale =
        1 / std::max(first * second - std::norm(r[0][1]), loading * first * second);
    return {{{scale * second, -scale * r[0][1]}, {-scale * r[1][0], scale * first}}};
}

Matrix operator*(const Matrix& a, const Matrix& b)
{
    Matrix product;
    for (size_t i = 0; i < 2; i++)
        for (size_t j = 0; j < 2; j++)
            product[i][j] = a[i][0] * b[0][j] + a[i][1] * b[1][j];
    return product;
}
} // namespace

ArraySearch::ArraySearch(size_t period, size_t preamble_length, double edge,
                         float false_alarm_exponent)
    : d_period(period), d_hop(period / 2), d_lead(preamble_length - 2 * period),
      d_stretch(std::min(bins_in_a_stretch, period)), d_forward(period, Fft::forward),
      d_inverse(period, Fft::inverse), d_window(period), d_samples(period), d_spectrum(period),
      d_sum(period)
{
    require(period >= 8 && preamble_length >= 2 * period && edge > 0,
            "a preamble needs two periods and a band");
    d_stretches = std::clamp<size_t>(std::lround(2 * std::min(edge, 0.5) * period / d_stretch), 1,
                                     period / d_stretch);
    d_threshold = std::sqrt(false_alarm_exponent / (2 * independent * d_stretches * d_stretch));
    for (size_t n = 0; n < period; n++) {
        const double inside = std::min(n + 0.5, period - n - 0.5) / (period * taper_share / 2);
        d_window[n] = std::pow(std::sin(two_pi / 4 * std::min(inside, 1.0)), 2);
    }
}

const ArraySearch::Slice& ArraySearch::slice(const Streams& streams, int64_t position)
{
    size_t at = 0;
    while (at < d_slices.size() && d_slices[at].position != position)
        at++;
    const bool is_held = at < d_slices.size();
    if (!is_held)
        at = std::min_element(d_used.begin(), d_used.end()) - d_used.begin();
    d_used[at] = ++d_uses;
    Slice& slice = d_slices[at];
    if (is_held)
        return slice;

    const size_t count = d_stretches * d_stretch, below = count / 2;
    slice.position = position;
    for (size_t a = 0; a < 2; a++) {
        const float scale = unit_scale(streams[a], position, position + d_period, 0);
        slice.level[a] = scale ? 1.0 / scale : 0;
        streams[a].read(position, d_period, 0, scale, d_samples.data());
        ops().weigh(d_samples.data(), d_samples.data(), d_window.data(), d_period);
        d_forward(d_samples.data(), d_spectrum.data());
        slice.bins[a].resize(2 * count);
        float *re = slice.bins[a].data(), *im = re + count;
        for (size_t s = 0, bin = d_period - below; s < d_stretches; s++)
            for (size_t at = s; at < count;
                 at += d_stretches, bin = bin + 1 < size_t(d_period) ? bin + 1 : 0)
                re[at] = d_spectrum[bin].real(), im[at] = d_spectrum[bin].imag();
    }
    slice.covariance.resize(6 * d_stretches);
    for (size_t e = 0; e < 3; e++) // the elements 00, 01 and 11
        correlate(slice, e / 2, slice, (e + 1) / 2, &slice.covariance[2 * e * d_stretches]);
    return slice;
}

/// Σ u·v* over each stretch, between one antenna of each: a row of real parts, and one of
/// imaginary.
void ArraySearch::correlate(const Slice& u, size_t i, const Slice& v, size_t j, float* out) const
{
    const size_t n = d_stretches, count = n * d_stretch;
    std::fill_n(out, 2 * n, 0.0f);
    for (size_t row = 0; row < count; row += n) {
        const float *a = &u.bins[i][row], *b = &v.bins[j][row];
#pragma omp simd
        for (size_t s = 0; s < n; s++) {
            out[s] += a[s] * b[s] + a[count + s] * b[count + s];
            out[n + s] += a[count + s] * b[s] - a[s] * b[count + s];
        }
    }
}

/// Fills d_total and d_repeated, and returns the level that is each antenna's unit in them.
std::array<double, 2> ArraySearch::pair_up(const Streams& streams, int64_t position)
{
    const Slice &first = slice(streams, position), &second = slice(streams, position + d_period);
    const size_t n = 2 * d_stretches;
    std::array<double, 2> units;
    float early[2], late[2];
    for (size_t a = 0; a < 2; a++) {
        units[a] = std::max({first.level[a], second.level[a], 1e-37});
        early[a] = first.level[a] / units[a], late[a] = second.level[a] / units[a];
    }
    d_total.resize(3 * n), d_repeated.resize(4 * n);
    for (size_t e = 0; e < 3; e++) {
        const float u = early[e / 2] * early[(e + 1) / 2], v = late[e / 2] * late[(e + 1) / 2];
        for (size_t at = e * n; at < (e + 1) * n; at++)
            d_total[at] = u * first.covariance[at] + v * second.covariance[at];
    }
    for (size_t e = 0; e < 4; e++) {
        correlate(second, e / 2, first, e % 2, &d_repeated[e * n]);
        const float scale = late[e / 2] * early[e % 2];
        for (size_t at = e * n; at < (e + 1) * n; at++)
            d_repeated[at] *= scale;
    }
    return units;
}

/// The mean trace of total⁻¹·repeated. It is up to ½ for a preamble, at the angle by which its
/// second period has turned.
ArraySearch::Wide ArraySearch::metric(const Streams& streams, int64_t position)
{
    pair_up(streams, position);
    const size_t n = d_stretches;
    const float *t = d_total.data(), *c = d_repeated.data();
    float re = 0, im = 0;
#pragma omp simd reduction(+ : re, im)
    for (size_t s = 0; s < n; s++) {
        const float first = t[s] * (1 + loading) + least_power,
                    second = t[4 * n + s] * (1 + loading) + least_power;
        const float x = t[2 * n + s], y = t[3 * n + s],
                    scale = 1 / (first * second - x * x - y * y);
        re += scale * (second * c[s] + first * c[6 * n + s] - x * (c[4 * n + s] + c[2 * n + s]) +
                       y * (c[5 * n + s] - c[3 * n + s]));
        im += scale * (second * c[n + s] + first * c[7 * n + s] -
                       x * (c[5 * n + s] + c[3 * n + s]) - y * (c[4 * n + s] - c[2 * n + s]));
    }
    return Wide(re, im) / double(n);
}

bool ArraySearch::is_steady(const Streams& streams, int64_t position, Wide now)
{
    for (const int64_t hops : {steady_hops, 2 * steady_hops - 1}) { // either may hold a preamble
        const Wide before = metric(streams, position - hops * d_hop);
        if (!(std::abs(before) > suspect_share * d_threshold &&
              std::abs(now - before) < least_change * d_threshold))
            return false;
    }
    return true;
}

std::pair<bool, int64_t> ArraySearch::find(const Streams& streams, int64_t position)
{
    const int64_t last = std::min(streams[0].end(), streams[1].end()) - 2 * d_period;
    int64_t at = position + d_lead / 2;
    for (at += (d_hop - at % d_hop) % d_hop; at <= last; at += d_hop) {
        const Wide now = metric(streams, at);
        if (!(std::abs(now) > d_threshold) || is_steady(streams, at, now))
            continue;
        double most = std::abs(now);
        for (int64_t next = at + d_hop; next <= last; next += d_hop) {
            const double size = std::abs(metric(streams, next));
            if (!(size > most) || next > at + steady_hops * d_hop)
                return {true, next - d_hop - d_lead / 2};
            most = size;
        }
        break;
    }
    return {false, at - d_lead / 2};
}

/// For each stretch, the weights that give the highest ratio of what repeats to what does not: the
/// principal generalised eigenvector. They leave unit noise, and turn little from one to the next.
std::vector<std::array<ArraySearch::Wide, 2>> ArraySearch::steer(const Streams& streams,
                                                                 int64_t position)
{
    const Wide back = std::polar(1.0, -std::arg(metric(streams, position)));
    std::vector<std::array<Wide, 2>> beams(d_stretches);
    for (size_t s = 0; s < d_stretches; s++) {
        const auto at = [&](const Buffer<float>& rows, size_t e) {
            return Wide(rows[2 * e * d_stretches + s], rows[(2 * e + 1) * d_stretches + s]);
        };
        const Matrix total{
            {{at(d_total, 0), at(d_total, 1)}, {std::conj(at(d_total, 1)), at(d_total, 2)}}};
        const Matrix repeated{
            {{at(d_repeated, 0), at(d_repeated, 1)}, {at(d_repeated, 2), at(d_repeated, 3)}}};
        Matrix noise;
        for (size_t i = 0; i < 2; i++)
            for (size_t j = 0; j < 2; j++)
                noise[i][j] = total[i][j] * (i == j ? 1.0 + loading : 1.0) - back * repeated[i][j] -
                              std::conj(back * repeated[j][i]);
        const Matrix m = inverse_of(noise) * total;
        const Wide half = (m[0][0] - m[1][1]) / 2.0;
        const double root = std::sqrt(std::max((half * half + m[0][1] * m[1][0]).real(), 0.0));
        auto& v = beams[s];
        v = half.real() >= 0 ? std::array{half + root, m[1][0]} : std::array{m[0][1], root - half};
        const double power = std::norm(v[0]) * noise[0][0].real() +
                             std::norm(v[1]) * noise[1][1].real() +
                             2 * (std::conj(v[0]) * noise[0][1] * v[1]).real();
        Wide match;
        for (size_t a = 0; s && a < 2; a++)
            match += beams[s - 1][a] * std::conj(v[a]);
        const Wide scale = std::isnormal(power) && power > 0
                               ? std::polar(1 / std::sqrt(power), std::arg(match))
                               : 0;
        v = {v[0] * scale, v[1] * scale};
    }
    return beams;
}

void ArraySearch::beam(const Streams& streams, int64_t candidate, Span<Complex> out)
{
    for (Slice& held : d_slices) // these need not be the samples that were searched
        held.position = INT64_MIN;
    const int64_t start = candidate + d_lead / 2, count = d_stretches * d_stretch;
    const auto beams = steer(streams, start);
    const auto units = pair_up(streams, start);
    for (int64_t at = -d_period + d_lead / 2 % d_period; at < int64_t(out.size); at += d_period) {
        std::fill(d_sum.begin(), d_sum.end(), Complex{});
        for (size_t a = 0; a < 2; a++) {
            streams[a].read(candidate + at, d_period, 0, 1 / units[a], d_samples.data());
            d_forward(d_samples.data(), d_spectrum.data());
            for (int64_t i = 0; i < count; i++) {
                const size_t bin = i < count / 2 ? d_period - count / 2 + i : i - count / 2;
                d_sum[bin] += Complex(std::conj(beams[i / d_stretch][a])) * d_spectrum[bin];
            }
        }
        d_inverse(d_sum.data(), d_samples.data());
        const int64_t from = std::max<int64_t>(at, 0),
                      to = std::min<int64_t>(at + d_period, out.size);
        if (to > from)
            ops().copy_finite(out.data + from, &d_samples[from - at], to - from);
    }
    for (Slice& held : d_slices)
        held.position = INT64_MIN;
}

} // namespace gr::ncgfdm
