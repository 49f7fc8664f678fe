// SPDX-License-Identifier: GPL-3.0-or-later
#include "dc_blocker.h"

namespace gr::ncgfdm
{

std::complex<double> block_dc(Span<Complex> samples, double time_constant,
                              std::complex<double> mean)
{
    require(time_constant >= 1, "the time constant must be a sample or more");
    const double step = 1 / time_constant;
    for (Complex& sample : samples) {
        const std::complex<double> value = sample;
        sample = Complex(value - mean);
        mean = mean * (1 - step) + value * step;
    }
    return mean;
}

} // namespace gr::ncgfdm
