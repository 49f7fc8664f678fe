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

// Enough bins for a covariance. On the radio presets they span about 250 kHz.
constexpr size_t bins_in_a_stretch = 16;
// The window's two slopes, as a share of it. They keep a strong carrier within its stretch, and
// leave the second as the share of the bins that are independent.
constexpr double taper_share = 0.3, independent = 0.85;
// Keeps a dead antenna, or two with the same samples, from dividing by zero.
constexpr double loading = 1e-4, least_power = 1e-100;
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

Matrix operator+(const Matrix& a, const Matrix& b)
{
    return {{{a[0][0] + b[0][0], a[0][1] + b[0][1]}, {a[1][0] + b[1][0], a[1][1] + b[1][1]}}};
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
        slice.bins[a].assign(d_spectrum.end() - below, d_spectrum.end());
        slice.bins[a].insert(slice.bins[a].end(), d_spectrum.begin(),
                             d_spectrum.begin() + (count - below));
    }
    slice.covariances.resize(d_stretches);
    for (size_t s = 0; s < d_stretches; s++)
        slice.covariances[s] = correlate(slice, slice, s);
    return slice;
}

ArraySearch::Matrix ArraySearch::correlate(const Slice& u, const Slice& v, size_t stretch) const
{
    Matrix sums;
    for (size_t i = 0; i < 2; i++)
        for (size_t j = 0; j < 2; j++) {
            Complex sum;
            ops().dot(sum, &u.bins[i][stretch * d_stretch], &v.bins[j][stretch * d_stretch],
                      d_stretch);
            sums[i][j] = Wide(sum) * (u.level[i] * v.level[j]);
        }
    return sums;
}

/// Up to ½ for a preamble, at the angle by which its second period has turned.
ArraySearch::Wide ArraySearch::metric(const Streams& streams, int64_t position)
{
    const Slice &first = slice(streams, position), &second = slice(streams, position + d_period);
    Wide sum;
    for (size_t s = 0; s < d_stretches; s++) {
        const Matrix whitened =
            inverse_of(first.covariances[s] + second.covariances[s]) * correlate(second, first, s);
        sum += whitened[0][0] + whitened[1][1];
    }
    return sum / double(d_stretches);
}

bool ArraySearch::is_steady(const Streams& streams, int64_t position, Wide now)
{
    const Wide before = metric(streams, position - steady_hops * d_hop);
    return std::abs(before) > suspect_share * d_threshold &&
           std::abs(now - before) < least_change * d_threshold;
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
    const Slice &first = slice(streams, position), &second = slice(streams, position + d_period);
    std::vector<std::array<Wide, 2>> beams(d_stretches);
    for (size_t s = 0; s < d_stretches; s++) {
        const Matrix total = first.covariances[s] + second.covariances[s],
                     repeated = correlate(second, first, s);
        Matrix noise;
        for (size_t i = 0; i < 2; i++)
            for (size_t j = 0; j < 2; j++)
                noise[i][j] = total[i][j] * (i == j ? 1 + loading : 1) - back * repeated[i][j] -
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
            match += beams[s - 1][a] * std::conj(v[a]) * std::pow(first.level[a], 2);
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
    const Slice& first = slice(streams, start);
    for (int64_t at = -d_period + d_lead / 2 % d_period; at < int64_t(out.size); at += d_period) {
        std::fill(d_sum.begin(), d_sum.end(), Complex{});
        for (size_t a = 0; a < 2; a++) {
            const double level = first.level[a];
            streams[a].read(candidate + at, d_period, 0, level ? 1 / level : 0, d_samples.data());
            d_forward(d_samples.data(), d_spectrum.data());
            for (int64_t i = 0; i < count; i++) {
                const size_t bin = i < count / 2 ? d_period - count / 2 + i : i - count / 2;
                d_sum[bin] += Complex(std::conj(beams[i / d_stretch][a]) * level) * d_spectrum[bin];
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
