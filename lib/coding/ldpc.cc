// SPDX-License-Identifier: GPL-3.0-or-later
#include "ldpc.h"

#include "bits.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{

constexpr size_t core_rows = 4, most_columns = 68, most_lifting = 384;
// A block whose failed checks have not fallen by a twentieth in this many iterations is lost.
constexpr size_t patience = 6;
constexpr float progress = 0.95f;

} // namespace

Ldpc::Ldpc(Span<const int32_t> edges, size_t message_columns, size_t lifting)
    : d_message_columns(message_columns), d_lifting(lifting)
{
    require(lifting >= 2 && lifting <= most_lifting && edges.size % 3 == 0,
            "a graph needs a lifting from 2 to 384, and whole edges");
    for (size_t i = 0; i < edges.size; i += 3) {
        if (size_t(edges[i]) == d_rows.size())
            d_rows.push_back(d_edges.size());
        require(!d_rows.empty() && size_t(edges[i]) + 1 == d_rows.size() && edges[i + 2] >= 0,
                "the edges must come row by row");
        d_edges.push_back({size_t(edges[i + 1]), edges[i + 2] % lifting});
    }
    const size_t columns = message_columns + d_rows.size();
    require(d_rows.size() >= core_rows && columns <= most_columns, "this is no NR base graph");
    for (const Edge& edge : d_edges)
        require(edge.column < columns, "an edge lies outside the graph");
    d_rows.push_back(d_edges.size());
    for (size_t row = 0; row + 1 < d_rows.size(); row++) {
        const size_t degree = d_rows[row + 1] - d_rows[row];
        require((degree >= 3 && degree <= 10) || degree == most_check_degree,
                "this is no NR base graph");
    }
}

void Ldpc::add_shifted(const uint8_t* __restrict column, size_t shift,
                       uint8_t* __restrict sum) const
{
    const size_t before_wrap = d_lifting - shift;
    for (size_t i = 0; i < before_wrap; i++)
        sum[i] ^= column[shift + i];
    for (size_t i = 0; i < shift; i++)
        sum[before_wrap + i] ^= column[i];
}

// The sum of the core rows holds only the first parity column, once: its other edges cancel in
// pairs. With that known, each row has one new column, its last.
void Ldpc::encode(uint8_t* code) const
{
    const size_t z = d_lifting;
    const auto solve = [&](size_t first_row, size_t end_row, size_t column) {
        uint8_t sum[most_lifting] = {};
        size_t shift = 0;
        for (size_t e = d_rows[first_row]; e < d_rows[end_row]; e++) {
            const Edge& edge = d_edges[e];
            if (edge.column < column)
                add_shifted(code + edge.column * z, edge.shift, sum);
            else if (edge.column == column)
                shift ^= edge.shift;
        }
        std::rotate_copy(sum, sum + (z - shift % z) % z, sum + z, code + column * z);
    };
    solve(0, core_rows, d_message_columns);
    for (size_t row = 0; row + 1 < d_rows.size(); row++)
        if (row != core_rows - 1)
            solve(row, row + 1, d_message_columns + row + (row < core_rows));
}

// A column's beliefs are kept twice over, so that any cyclic shift of them is contiguous. They are
// written back as the last row saw them, and `turned` remembers by how much that is.
Ldpc::Outcome Ldpc::decode(const float* ratios, size_t iterations, bool persist,
                           const std::function<bool()>& accept, uint8_t* code,
                           float* extrinsic) const
{
    const size_t z = d_lifting, columns = code_bits() / z;
    const size_t padded = (z + check_lanes - 1) / check_lanes * check_lanes, stride = 2 * padded;
    int16_t* beliefs = scratch<int16_t, Ldpc>(2 * columns * stride);
    int16_t *current[most_columns], *spare[most_columns];
    int16_t* messages = scratch<int16_t, Ldpc, 1>(d_edges.size() * padded);
    std::fill_n(messages, d_edges.size() * padded, 0);
    size_t turned[most_columns] = {};
    for (size_t c = 0; c < columns; c++) {
        int16_t* column = current[c] = beliefs + c * stride;
        spare[c] = column + columns * stride;
        ops().to_words(column, ratios + c * z, belief_unit, most_belief, z);
        for (size_t filled = z; filled < stride; filled += z)
            std::copy_n(column, std::min(z, stride - filled), column + filled);
    }
    const auto decide = [&](size_t first, size_t end) {
        for (size_t c = first; c < end; c++) {
            const int16_t* __restrict column = current[c] + (z - turned[c]) % z;
            uint8_t* __restrict bits = code + c * z;
            for (size_t i = 0; i < z; i++)
                bits[i] = column[i] < 0;
        }
    };

    size_t failed = 0, to_beat = SIZE_MAX;
    for (size_t done = 0, stalled = 0; done < iterations && (persist || stalled < patience);
         done++) {
        failed = 0;
        for (size_t row = 0; row + 1 < d_rows.size(); row++) {
            CheckRow check{{}, {}, messages + d_rows[row] * padded, d_rows[row + 1] - d_rows[row]};
            for (size_t i = 0; i < check.degree; i++) {
                const auto [c, shift] = d_edges[d_rows[row] + i];
                std::swap(current[c], spare[c]);
                check.out[i] = current[c];
                check.in[i] = spare[c] + (shift >= turned[c] ? 0 : z) + shift - turned[c];
                turned[c] = shift;
            }
            failed += ops().update_checks(check, z);
        }
        decide(0, d_message_columns);
        if (accept())
            return {true, 0};
        stalled++;
        if (failed < to_beat)
            to_beat = progress * failed, stalled = 0;
    }
    decide(d_message_columns, columns);
    for (size_t c = 0; extrinsic && c < columns; c++) {
        const int16_t* column = current[c] + (z - turned[c]) % z;
        int16_t* given = spare[c];
        ops().to_words(given, ratios + c * z, belief_unit, most_belief, z);
        for (size_t i = 0; i < z; i++)
            extrinsic[c * z + i] = (column[i] - given[i]) * (1 / belief_unit);
    }
    return {false, float(failed) / ((d_rows.size() - 1) * padded)};
}

} // namespace gr::ncgfdm
