// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/detector.h>

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{
// A bin that the channel wipes out gives zero, not infinity.
constexpr float least_power = 1e-36f;

float power_of(Complex h) { return h.real() * h.real() + h.imag() * h.imag(); }
} // namespace

Detector::Detector(const Grid& grid, Kind kind)
    : d_grid(grid), d_kind(kind), d_down_columns(grid.subsymbols, Fft::inverse, grid.subcarriers,
                                                 grid.stride, grid.subcarriers),
      d_gain(grid.cells()), d_rows(grid.cells()), d_power(grid.cells(), 1), d_inverse(grid.cells()),
      d_factors(grid.subsymbols), d_work(grid.subcarriers)
{
    set_channel(nullptr, 0);
}

void Detector::set_channel(const Complex* response, float noise_variance)
{
    const Grid& g = d_grid;
    const size_t cells = g.cells();
    d_flat = response == nullptr;
    d_noise_variance = d_kind == Kind::mmse ? noise_variance : 0;
    if (d_flat) {
        std::fill(d_power.begin(), d_power.end(), 1.0f);
    } else if (d_kind == Kind::mmse) {
        std::copy_n(response, cells, d_gain.begin());
        std::transform(response, response + cells, d_power.begin(), power_of);
    } else {
        for (size_t i = 0; i < cells; i++)
            d_gain[i] = response[i] * (1 / (power_of(response[i]) + least_power));
    }
    invert();
}

void Detector::set_matched(const float* power)
{
    require(d_kind == Kind::mmse, "only MMSE takes a matched spectrum");
    d_flat = true, d_noise_variance = 1;
    std::transform(power, power + d_power.size(), d_power.begin(),
                   [](float value) { return value > 0 ? value : 0; });
    invert();
}

void Detector::invert()
{
    const Grid& g = d_grid;
    for (size_t r = 0; r < g.subsymbols; r++) {
        if (coupled(r)) {
            factor(r);
            continue;
        }
        const float lower = g.lower[r] * g.lower[r], upper = g.upper[r] * g.upper[r];
        const float floor = d_noise_variance + least_power, *power = &d_power[r * g.stride];
        float* inverse = &d_inverse[r * g.stride];
        for (size_t k = 0, count = g.subcarriers; k < count; k++)
            inverse[k] = 1 / (lower * power[k] + upper * power[k + 1] + floor);
    }
}

double Detector::diagonal(size_t row, size_t k) const
{
    const double lower = d_grid.lower[row], upper = d_grid.upper[row];
    const float* power = &d_power[row * d_grid.stride];
    return lower * lower * power[k] + upper * upper * power[k + 1] + d_noise_variance;
}

void Detector::factor(size_t row)
{
    const size_t last = d_grid.subcarriers - 1;
    const double cross = double(d_grid.lower[row]) * d_grid.upper[row];
    const float* power = &d_power[row * d_grid.stride];
    const auto invert = [](double pivot) { return pivot > least_power ? 1 / pivot : 0.0; };
    Factors& f = d_factors[row];
    f.inverse_pivot.resize(last + 1), f.below.resize(last), f.last_row.resize(last);

    double corner = d_grid.wraps() ? cross * power[0] : 0, taken = 0;
    double last_pivot = diagonal(row, last) + (last == 0 ? 2 * corner : 0);
    for (size_t k = 0; k < last; k++) {
        double beside = cross * power[k + 1];
        if (k + 1 == last)
            corner += beside, beside = 0;
        f.inverse_pivot[k] = invert(diagonal(row, k) - taken);
        f.below[k] = beside * f.inverse_pivot[k];
        f.last_row[k] = corner * f.inverse_pivot[k];
        taken = beside * f.below[k];
        last_pivot -= corner * f.last_row[k];
        corner *= std::abs(corner) > least_power ? -f.below[k] : 0; // denormals are slow
    }
    f.inverse_pivot[last] = invert(last_pivot);
}

// In double, from the matched filter on: these are normal equations, which square the condition.
void Detector::solve(size_t row, const Complex* in, Complex* out)
{
    using Wide = std::complex<double>;
    const Factors& f = d_factors[row];
    const size_t last = d_grid.subcarriers - 1;
    const double scale = 1 / std::sqrt(double(d_grid.subsymbols));
    const double lower = d_grid.lower[row] * scale, upper = d_grid.upper[row] * scale;
    const auto matched = [&](size_t k) { return lower * Wide(in[k]) + upper * Wide(in[k + 1]); };

    Wide carry = 0, end = matched(last);
    for (size_t k = 0; k < last; k++) {
        d_work[k] = matched(k) - carry;
        carry = f.below[k] * d_work[k];
        end -= f.last_row[k] * d_work[k];
    }
    end *= f.inverse_pivot[last];
    out[last] = Complex(end);
    Wide next = 0;
    for (size_t k = last; k-- > 0;) {
        next = d_work[k] * f.inverse_pivot[k] - f.last_row[k] * end - f.below[k] * next;
        out[k] = Complex(next);
    }
}

void Detector::detect(Complex* spectrum, Complex* symbols)
{
    const Grid& g = d_grid;
    const float scale = 1 / std::sqrt(float(g.subsymbols));
    if (!d_flat)
        ops().multiply_conj(spectrum, spectrum, d_gain.data(), g.cells());
    for (size_t r = 0; r < g.subsymbols; r++) {
        const Complex* in = spectrum + r * g.stride;
        Complex* out = &d_rows[r * g.stride];
        if (coupled(r)) {
            solve(r, in, out);
            continue;
        }
        ops().blend(out, in, g.lower[r] * scale, in + 1, g.upper[r] * scale, g.subcarriers);
        if (d_kind != Kind::mf)
            ops().weigh(out, out, &d_inverse[r * g.stride], g.subcarriers);
    }
    d_down_columns(d_rows.data(), symbols);
}

// σ² times the diagonal of the inverse matrix. A wrapped grid's corner is left out of it.
void Detector::mean_square_error(float* errors) const
{
    const Grid& g = d_grid;
    const size_t count = g.subcarriers;
    const float share = d_noise_variance / g.subsymbols;
    std::fill_n(errors, count, 0.0f);
    for (size_t r = 0; r < g.subsymbols; r++) {
        if (!coupled(r)) {
            const float* inverse = &d_inverse[r * g.stride];
            for (size_t k = 0; k < count; k++)
                errors[k] += share * inverse[k];
            continue;
        }
        const Factors& f = d_factors[r];
        double entry = f.inverse_pivot[count - 1];
        errors[count - 1] += share * entry;
        for (size_t k = count - 1; k-- > 0;) {
            const double below = k + 2 == count ? f.last_row[k] : f.below[k];
            entry = f.inverse_pivot[k] + below * below * entry;
            errors[k] += share * entry;
        }
    }
}

} // namespace gr::ncgfdm
