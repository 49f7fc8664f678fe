// SPDX-License-Identifier: GPL-3.0-or-later
// The peers that have no Python interface: bare FFTW, and liquid-dsp's OFDM receiver.
// Prints the samples done, the seconds they took the CPU seconds, and the payload bits in a sample.
#include <chrono>
#include <complex>
#include <cstdio>
#include <ctime>
#include <random>
#include <string>
#include <vector>

#include <fftw3.h>
#include <liquid/liquid.h>

namespace
{

using Sample = std::complex<float>;

template <class Step>
void repeat(size_t samples_in_a_step, double bits_in_a_step, Step step)
{
    using Clock = std::chrono::steady_clock;
    const auto start = Clock::now();
    const std::clock_t cpu = std::clock();
    size_t steps = 0;
    std::chrono::duration<double> elapsed{};
    for (; elapsed.count() < 0.5; steps++, elapsed = Clock::now() - start)
        step();
    std::printf("%zu %g %g %g\n", steps * samples_in_a_step, elapsed.count(),
                double(std::clock() - cpu) / CLOCKS_PER_SEC, bits_in_a_step / samples_in_a_step);
}

int bare_fft(int size)
{
    fftwf_complex *in = fftwf_alloc_complex(size), *out = fftwf_alloc_complex(size);
    const fftwf_plan plan = fftwf_plan_dft_1d(size, in, out, FFTW_BACKWARD, FFTW_MEASURE);
    for (int n = 0; n < size; n++)
        in[n][0] = n % 7, in[n][1] = n % 5;
    repeat(size, 0, [&] { fftwf_execute(plan); });
    return 0;
}

int count_packet(unsigned char*, int, unsigned char*, unsigned, int valid, framesyncstats_s,
                 void* good)
{
    *static_cast<size_t*>(good) += valid;
    return 0;
}

/// Uncoded 16QAM, 1500-byte packets, 256 subcarriers, at 30 dB.
int liquid_receiver()
{
    constexpr unsigned subcarriers = 256, prefix = 32, taper = 4, packets = 20;
    ofdmflexframegenprops_s properties{LIQUID_CRC_32, LIQUID_FEC_NONE, LIQUID_FEC_NONE,
                                       LIQUID_MODEM_QAM16};
    const auto generator =
        ofdmflexframegen_create(subcarriers, prefix, taper, nullptr, &properties);
    std::mt19937 random(1);
    std::vector<Sample> stream;
    std::vector<unsigned char> header(8), payload(1500);
    for (unsigned packet = 0; packet < packets; packet++) {
        for (auto& byte : payload)
            byte = random();
        ofdmflexframegen_assemble(generator, header.data(), payload.data(), payload.size());
        for (bool last = false; !last;) {
            stream.resize(stream.size() + subcarriers + prefix);
            last = ofdmflexframegen_write(generator, &stream.back() + 1 - subcarriers - prefix,
                                          subcarriers + prefix);
        }
    }
    std::normal_distribution<float> noise(0, 0.022f);
    for (Sample& x : stream)
        x += Sample(noise(random), noise(random));

    size_t good = 0, sent = 0;
    const auto receiver =
        ofdmflexframesync_create(subcarriers, prefix, taper, nullptr, count_packet, &good);
    repeat(stream.size(), 8 * packets * payload.size(), [&] {
        ofdmflexframesync_execute(receiver, stream.data(), stream.size());
        sent += packets;
    });
    return good < 0.9 * sent; // the speed of a receiver that does not decode means nothing
}

} // namespace

int main(int count, char** arguments)
{
    return count == 2 && std::string(arguments[1]) != "liquid" ? bare_fft(std::stoi(arguments[1]))
                                                               : liquid_receiver();
}
