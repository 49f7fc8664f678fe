// SPDX-License-Identifier: GPL-3.0-or-later
#include "noise_map.h"

#include "simd/ops.h"

#include <algorithm>
#include <numeric>

namespace gr::ncgfdm
{
namespace
{

// A group counts as noisy this many standard deviations over the frame's median.
constexpr float clear = 3.5f;
// Subcarriers are pooled with their neighbours until a group has this many symbols.
constexpr size_t least_group = 48;
// Among so many groups, chance makes a few look noisy, but seldom as much or as many as this.
constexpr float telling_trust = 0.3f, telling_mean_trust = 0.975f;

/// Errors over their expected power. Those from decisions are many, but cannot grow past the
/// distance between points. Those from known symbols are few, and true.
struct Group {
    float decided = 0, decided_count = 0, known = 0, known_count = 0;

    void operator+=(const Group& other)
    {
        decided += other.decided, decided_count += other.decided_count;
        known += other.known, known_count += other.known_count;
    }
};

/// What to multiply each group's weights by.
std::vector<float> trust_in(const std::vector<Group>& groups)
{
    std::vector<float> means, trust(groups.size(), 1);
    for (const Group& group : groups)
        if (group.decided_count)
            means.push_back(group.decided / group.decided_count);
    if (means.empty())
        return trust;
    std::nth_element(means.begin(), means.begin() + means.size() / 2, means.end());
    const float usual = means[means.size() / 2] + 1e-9f, usual_known = std::max(usual, 1.0f);
    for (size_t i = 0; i < groups.size(); i++) {
        const Group& g = groups[i];
        const float by_decisions = g.decided / (usual * g.decided_count + 1e-9f);
        const float by_known = (g.known / usual_known + 1) / (g.known_count + 1);
        if (by_decisions > 1 + clear / std::sqrt(g.decided_count) ||
            by_known > 1 + 1.5f * clear / std::sqrt(g.known_count))
            trust[i] = 1 / std::max({by_decisions, by_known, 1.0f});
    }
    return trust;
}

bool matters(const std::vector<float>& trust)
{
    return *std::min_element(trust.begin(), trust.end()) < telling_trust ||
           std::accumulate(trust.begin(), trust.end(), 0.0f) < telling_mean_trust * trust.size();
}

} // namespace

bool weigh_by_noise(Span<const Complex> symbols, Span<const Complex> known, size_t width,
                    const Constellation& constellation, Span<float> weights)
{
    require(width && symbols.size % width == 0 && symbols.size && known.size == symbols.size &&
                weights.size == symbols.size,
            "symbols, known symbols and weights must be the same whole rows");
    const size_t rows = symbols.size / width;
    Buffer<Complex> errors(symbols.size);
    Buffer<float> powers(symbols.size);
    constellation.decide(symbols.data, errors.data(), symbols.size);
    for (size_t i = 0; i < symbols.size; i++)
        errors[i] = symbols[i] - (known[i] == Complex{} ? errors[i] : known[i]);
    ops().powers(powers.data(), errors.data(), symbols.size);

    const auto each_cell = [&](auto action) {
        for (size_t row = 0, i = 0; row < rows; row++)
            for (size_t column = 0; column < width; column++, i++)
                action(i, row, column);
    };
    const auto group_of = [&](size_t i) {
        const float error = powers[i] * weights[i], used = weights[i] > 0;
        return known[i] == Complex{} ? Group{error, used, 0, 0} : Group{0, 0, error, used};
    };

    std::vector<Group> by_row(rows), by_column(width), pooled(width);
    each_cell([&](size_t i, size_t row, size_t) { by_row[row] += group_of(i); });
    const auto row_trust = trust_in(by_row);
    each_cell([&](size_t i, size_t row, size_t column) {
        weights[i] *= row_trust[row];
        by_column[column] += group_of(i);
    });
    const size_t reach = least_group / (2 * rows);
    for (size_t k = 0; k < width; k++)
        for (size_t other = k - std::min(k, reach); other <= k + reach && other < width; other++)
            pooled[k] += by_column[other];
    const auto column_trust = trust_in(pooled);
    each_cell([&](size_t i, size_t, size_t column) { weights[i] *= column_trust[column]; });
    return matters(row_trust) || matters(column_trust);
}

} // namespace gr::ncgfdm
