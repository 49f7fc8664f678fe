// SPDX-License-Identifier: GPL-3.0-or-later
#include "doppler_smoother.h"

#include <cmath>

namespace gr::ncgfdm
{
namespace
{
// In radians a block. Under the first, double precision could no longer factor the matrix.
constexpr double widths[] = {0.01, 0.025, 0.055, 0.11, 0.2, 0.35, 0.6, 1, 1.7};
// A product of this many pivots stays within a double's range.
constexpr size_t blocks_for_a_logarithm = 8;

/// Of a third-order Butterworth spectrum, at a lag times its width.
double correlation(double lag)
{
    const double root = std::sqrt(3.0), angle = root * lag / 2;
    return (std::exp(-lag) + std::exp(-lag / 2) * (std::cos(angle) + root * std::sin(angle))) / 2;
}
} // namespace

// The predictors of each order, by Levinson and Durbin's recursion.
DopplerSmoother::DopplerSmoother()
{
    for (const double width : widths) {
        Whitener& whitener = d_whiteners.emplace_back();
        std::array<double, order + 1> taps{1};
        double error = 1;
        whitener[0] = taps;
        for (size_t i = 1; i <= order; i++) {
            double missed = 0;
            for (size_t j = 0; j < i; j++)
                missed += taps[j] * correlation(width * (i - j));
            const double reflection = -missed / error;
            const auto before = taps;
            for (size_t j = 1; j <= i; j++)
                taps[j] += reflection * before[i - j];
            error *= 1 - reflection * reflection;
            for (size_t j = 0; j <= order; j++)
                whitener[i][j] = taps[j] / std::sqrt(error);
        }
    }
}

double DopplerSmoother::width() const { return widths[d_width]; }

void DopplerSmoother::set_weights(const Field<float>& precisions, PerAntenna<float> variances)
{
    d_blocks = precisions.blocks(), d_count = precisions.antennas() * precisions.width();
    d_variances.resize(d_count), d_precisions.resize(precisions.size());
    for (size_t i = 0; i < d_count; i++)
        d_variances[i] = variances[i / precisions.width()];
    for (size_t b = 0; b < d_blocks; b++)
        for (size_t i = 0; i < d_count; i++)
            d_precisions[b * d_count + i] = precisions(b)[i] * d_variances[i];
    for (auto* rows : {&d_inverse, d_below, d_below + 1, d_below + 2, d_parts, d_parts + 1})
        rows->assign((d_blocks + 2 * order) * d_count, 0);
}

/// L·D·Lᵀ of the prior's precision plus `gain` times the measurements'. Returns the logarithm of
/// its determinant over the prior's.
double DopplerSmoother::factor(size_t width, double gain)
{
    const Whitener& whitener = d_whiteners[width];
    const ptrdiff_t n = d_count;
    double logarithm = 0;
    d_products.assign(n, 1);
    for (size_t b = 0; b < d_blocks; b++) {
        double band[order + 1] = {}; // the prior's precision between b and each block before it
        for (size_t later = 0; later <= order && b + later < d_blocks; later++) {
            const auto& row = whitener[std::min(b + later, order)];
            for (size_t lag = 0; later + lag <= order; lag++)
                band[lag] += row[later] * row[later + lag];
        }
        const double innovation = 1 / std::pow(whitener[std::min(b, order)][0], 2);
        const size_t at = (b + order) * n;
        double *inverse = &d_inverse[at], *l1 = &d_below[0][at], *l2 = &d_below[1][at],
               *l3 = &d_below[2][at], *products = d_products.data();
        const double* precisions = &d_precisions[b * n];
#pragma omp simd
        for (ptrdiff_t i = 0; i < n; i++) {
            const double e3 = band[3], e2 = band[2] - e3 * l1[i - 2 * n],
                         e1 = band[1] - e3 * l2[i - n] - e2 * l1[i - n];
            const double f1 = e1 * inverse[i - n], f2 = e2 * inverse[i - 2 * n],
                         f3 = e3 * inverse[i - 3 * n];
            const double exact = band[0] + gain * precisions[i] - e1 * f1 - e2 * f2 - e3 * f3;
            const double pivot = exact > 0.5 ? exact : 0.5; // it is at least 1, but for rounding
            l1[i] = f1, l2[i] = f2, l3[i] = f3, inverse[i] = 1 / pivot;
            products[i] *= pivot * innovation;
        }
        if ((b + 1) % blocks_for_a_logarithm == 0 || b + 1 == d_blocks)
            for (double& product : d_products)
                logarithm += std::log(product), product = 1;
    }
    return logarithm;
}

/// Applies L⁻¹, and returns how much of the measurements' weighted energy the prior explains.
double DopplerSmoother::forward(const Field<Complex>& weighted)
{
    const ptrdiff_t n = d_count;
    d_products.assign(n, 0);
    for (size_t b = 0; b < d_blocks; b++) {
        const size_t at = (b + order) * n;
        const double *inverse = &d_inverse[at], *l1 = &d_below[0][at], *l2 = &d_below[1][at],
                     *l3 = &d_below[2][at];
        double *re = &d_parts[0][at], *im = &d_parts[1][at], *energies = d_products.data();
        const float* in = reinterpret_cast<const float*>(weighted(b));
#pragma omp simd
        for (ptrdiff_t i = 0; i < n; i++) {
            re[i] = in[2 * i] - l1[i] * re[i - n] - l2[i] * re[i - 2 * n] - l3[i] * re[i - 3 * n];
            im[i] =
                in[2 * i + 1] - l1[i] * im[i - n] - l2[i] * im[i - 2 * n] - l3[i] * im[i - 3 * n];
            energies[i] += (re[i] * re[i] + im[i] * im[i]) * inverse[i];
        }
    }
    double explained = 0;
    for (ptrdiff_t i = 0; i < n; i++)
        explained += d_products[i] * d_variances[i];
    return explained;
}

void DopplerSmoother::smooth(const Field<Complex>& weighted, Field<Complex>& gains)
{
    forward(weighted);
    const ptrdiff_t n = d_count;
    for (size_t b = d_blocks; b-- > 0;) {
        const size_t at = (b + order) * n;
        const double *inverse = &d_inverse[at], *l1 = &d_below[0][at + n],
                     *l2 = &d_below[1][at + 2 * n], *l3 = &d_below[2][at + 3 * n],
                     *variances = d_variances.data();
        double *re = &d_parts[0][at], *im = &d_parts[1][at];
        float* out = reinterpret_cast<float*>(gains(b));
#pragma omp simd
        for (ptrdiff_t i = 0; i < n; i++) {
            re[i] = re[i] * inverse[i] - l1[i] * re[i + n] - l2[i] * re[i + 2 * n] -
                    l3[i] * re[i + 3 * n];
            im[i] = im[i] * inverse[i] - l1[i] * im[i + n] - l2[i] * im[i + 2 * n] -
                    l3[i] * im[i + 3 * n];
            out[2 * i] = re[i] * variances[i], out[2 * i + 1] = im[i] * variances[i];
        }
    }
}

// The likelihood has one peak, so the search climbs from the width that it has.
void DopplerSmoother::choose_width(const Field<Complex>& weighted)
{
    const auto likelihood = [&](size_t width) {
        const double cost = factor(width, 1);
        return forward(weighted) - cost;
    };
    const size_t start = d_width = d_width ? d_width : std::size(widths) / 3;
    double best = likelihood(start);
    for (const int step : {-1, 1}) {
        for (size_t next = start + step; next < std::size(widths); next += step) {
            const double trial = likelihood(next);
            if (!(trial > best))
                break;
            best = trial, d_width = next;
        }
        if (d_width != start)
            return;
    }
}

// The smoother's trace is the derivative of that logarithm by the logarithm of the gain.
double DopplerSmoother::prepare()
{
    constexpr double step = 1.5;
    const double raised = factor(d_width, step);
    return (raised - factor(d_width, 1)) / std::log(step);
}

} // namespace gr::ncgfdm
