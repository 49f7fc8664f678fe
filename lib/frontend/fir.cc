// SPDX-License-Identifier: GPL-3.0-or-later
#include "fir.h"

#include "simd/ops.h"

#include <algorithm>

namespace gr::ncgfdm
{
namespace
{

size_t transform_size(size_t length)
{
    require(length >= 1 && length <= 1 << 20, "a filter has 1 to 2^20 taps");
    size_t size = 64;
    while (size < 4 * length)
        size *= 2;
    return size;
}

} // namespace

Fir::Fir(size_t length)
    : d_length(length), d_response(transform_size(length)), d_samples(d_response.size()),
      d_bins(d_response.size()), d_forward(d_bins.size(), Fft::forward),
      d_inverse(d_bins.size(), Fft::inverse)
{
}

void Fir::filter(Span<const Complex> taps, Span<const Complex> in, Span<Complex> out)
{
    require(taps.size == d_length && in.size + 1 == out.size + d_length,
            "the input must cover the output and the taps");
    const size_t size = d_bins.size(), history = d_length - 1;
    std::fill(d_samples.begin(), d_samples.end(), Complex{});
    ops().accumulate(d_samples.data(), taps.data, 1.0f / size, taps.size);
    d_forward(d_samples.data(), d_response.data());
    for (size_t n = 0; n < out.size; n += size - history) {
        const size_t count = std::min(size - history, out.size - n);
        std::fill(std::copy_n(in.data + n, count + history, d_samples.begin()), d_samples.end(),
                  Complex{});
        d_forward(d_samples.data(), d_bins.data());
        ops().multiply(d_bins.data(), d_bins.data(), d_response.data(), size);
        d_inverse(d_bins.data(), d_samples.data());
        std::copy_n(d_samples.begin() + history, count, out.data + n);
    }
}

void solve_toeplitz(Span<const std::complex<double>> lags, Span<const std::complex<double>> right,
                    Span<Complex> x)
{
    using Wide = std::complex<double>;
    const size_t size = x.size;
    require(size && lags.size == size && right.size == size && lags[0].real() > 0,
            "the matrix must be positive, and as large as the vectors");
    std::vector<Wide> predictor(size), solution(size);
    double error = lags[0].real();
    predictor[0] = 1, solution[0] = right[0] / error;
    for (size_t m = 1; m < size; m++) {
        Wide missed, reached;
        for (size_t i = 0; i < m; i++)
            missed += lags[m - i] * predictor[i], reached += lags[m - i] * solution[i];
        const Wide reflection = -missed / error;
        if (!(std::norm(reflection) < 1)) // rounding has used up the matrix
            break;
        for (size_t i = 0; 2 * i <= m; i++) {
            const Wide front = predictor[i], back = predictor[m - i];
            predictor[i] = front + reflection * std::conj(back);
            predictor[m - i] = back + reflection * std::conj(front);
        }
        error *= 1 - std::norm(reflection);
        const Wide step = (right[m] - reached) / error;
        for (size_t i = 0; i <= m; i++)
            solution[i] += step * std::conj(predictor[m - i]);
    }
    std::copy(solution.begin(), solution.end(), x.begin());
}

} // namespace gr::ncgfdm
