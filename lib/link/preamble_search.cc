// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/preamble_search.h>

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{
using Wide = std::complex<double>;

// A tone repeats as well at the decoy lag as at the period. A preamble must do 1.5 times better.
constexpr double decoy_margin = 1.5 * 1.5;

Wide wide(const double (&parts)[2]) { return {parts[0], parts[1]}; }
double power(Wide x) { return x.real() * x.real() + x.imag() * x.imag(); }
} // namespace

PreambleSearch::PreambleSearch(size_t period, size_t preamble_length, float threshold)
    : d_period(period), d_decoy(period * 3 / 8), d_segment(std::max<size_t>(period / 40, 1) * 4),
      d_threshold(threshold)
{
    require(period >= 8 && preamble_length >= 2 * period,
            "a preamble needs two periods of 8 samples or more");
    d_window = (preamble_length - period) / d_segment;
    d_sums.resize(d_window);
}

PreambleSearch::~PreambleSearch() = default;

// Summed afresh each time: a running sum would remember one huge sample for ever.
double PreambleSearch::metric(size_t first) const
{
    LagSums all{};
    for (size_t i = 0, slot = first; i < d_window; i++, slot = slot + 1 < d_window ? slot + 1 : 0) {
        const LagSums& s = d_sums[slot];
        for (size_t part = 0; part < 2; part++) {
            all.energy[part] += s.energy[part];
            for (size_t k = 0; k < 3; k++)
                all.sum[k][part] += s.sum[k][part];
            for (size_t k = 0; k < 2; k++)
                all.product[k][part] += s.product[k][part];
        }
    }
    const double share = 1.0 / (d_window * d_segment), raw = all.energy[0] + all.energy[1];
    const Wide mean = share * std::conj(wide(all.sum[0]));
    const double energy = 0.5 * (raw - share * (power(wide(all.sum[0])) + power(wide(all.sum[1]))));
    if (energy <= 1e-12 * raw) // zeros, or the rounding left of a constant
        return 0;
    const double repeat = power(wide(all.product[0]) - wide(all.sum[1]) * mean);
    const double decoy = power(wide(all.product[1]) - wide(all.sum[2]) * mean);
    return repeat > decoy_margin * decoy ? repeat / (energy * energy) : 0;
}

std::pair<bool, int64_t> PreambleSearch::find(const Stream& stream, int64_t position)
{
    const int64_t segment = d_segment, behind = (d_window - 1) * d_segment;
    position = std::max(position, stream.origin);
    position += (segment - position % segment) % segment;

    int64_t candidate = 0, resume = position;
    double best = 0;
    size_t slot = 0;
    for (int64_t at = position; at + segment + int64_t(d_period) <= stream.end(); at += segment) {
        ops().lag_sums(d_sums[slot], stream.samples.data + (at - stream.origin), d_period, d_decoy,
                       d_segment);
        slot = slot + 1 < d_window ? slot + 1 : 0;
        const int64_t start = at - behind;
        if (start < position)
            continue;
        const double value = metric(slot);
        if (value > std::max<double>(best, d_threshold * d_threshold))
            best = value, candidate = start;
        if (best > 0 && start - candidate >= int64_t(d_period / 2))
            return {true, candidate};
        resume = best > 0 ? candidate : start + segment;
    }
    return {false, resume};
}

} // namespace gr::ncgfdm
