// SPDX-License-Identifier: GPL-3.0-or-later
// The installed kernels from C++: one OFDM block, there and back.
#include <gnuradio/ncgfdm/demodulator.h>
#include <gnuradio/ncgfdm/modulator.h>

using namespace gr::ncgfdm;

int main()
{
    const std::vector<float> pulse{0, 1}; // at the bins −M … M − 1
    const Grid grid(64, 1, 128, 16, pulse);
    std::vector<Complex> sent(grid.symbols()), samples(grid.block_length()), received(sent.size());
    for (size_t i = 0; i < sent.size(); i++)
        sent[i] = root_of_unity(i * i, 7);

    Modulator(grid).modulate(sent, samples);
    Demodulator(grid, Detector::Kind::zf, 0).demodulate(samples, received);

    for (size_t i = 0; i < sent.size(); i++)
        if (std::abs(received[i] - sent[i]) > 1e-5f)
            return 1;
    return 0;
}
