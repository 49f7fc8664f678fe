// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/fft.h>

#include <algorithm>
#include <array>
#include <fftw3.h>
#include <map>
#include <mutex>

namespace gr::ncgfdm
{
namespace
{

// Measuring nearly halves a transform's time, but past this size it takes most of a second.
constexpr size_t largest_measured = 16384;

fftwf_complex* raw(const Complex* p)
{
    return reinterpret_cast<fftwf_complex*>(const_cast<Complex*>(p));
}

bool aligned(const Complex* p) { return fftwf_alignment_of(*raw(p)) == 0; }

fftwf_plan shared_plan(int size, int sign, int columns, int in_stride, int out_stride)
{
    static std::mutex mutex;
    static std::map<std::array<int, 5>, fftwf_plan> plans;
    const std::lock_guard lock(mutex);
    // This lock lives inside FFTW, so GNU Radio's own FFT blocks take it too.
    if (plans.empty())
        fftwf_make_planner_thread_safe();

    fftwf_plan& plan = plans[{size, sign, columns, in_stride, out_stride}];
    if (!plan) {
        Buffer<Complex> in(size_t(size) * in_stride), out(size_t(size) * out_stride);
        const bool measure = columns == 1 && size_t(size) <= largest_measured;
        plan = fftwf_plan_many_dft(1, &size, columns, raw(in.data()), nullptr, in_stride, 1,
                                   raw(out.data()), nullptr, out_stride, 1, sign,
                                   (measure ? FFTW_MEASURE : FFTW_ESTIMATE) | FFTW_PRESERVE_INPUT);
        require(plan != nullptr, "FFTW cannot plan this transform");
    }
    return plan;
}

} // namespace

Fft::Fft(size_t size, Direction direction) : Fft(size, direction, 1, 1, 1) {}

Fft::Fft(size_t size, Direction direction, size_t columns, size_t in_stride, size_t out_stride)
    : d_plan(shared_plan(size, direction, columns, in_stride, out_stride)),
      d_in_size((size - 1) * in_stride + columns), d_out_size((size - 1) * out_stride + columns)
{
}

void Fft::operator()(const Complex* in, Complex* out)
{
    if (!aligned(in)) {
        d_in.assign(in, in + d_in_size);
        in = d_in.data();
    }
    if (aligned(out)) {
        fftwf_execute_dft(d_plan, raw(in), raw(out));
        return;
    }
    d_out.resize(d_out_size);
    fftwf_execute_dft(d_plan, raw(in), raw(d_out.data()));
    std::copy(d_out.begin(), d_out.end(), out);
}

} // namespace gr::ncgfdm
