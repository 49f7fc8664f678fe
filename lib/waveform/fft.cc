// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/fft.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <fftw3.h>
#include <map>
#include <mutex>

namespace gr::ncgfdm
{
namespace
{

// Measuring nearly halves a transform's time, but past this size it takes most of a second.
constexpr size_t largest_measured = 16384;

// Down many rows whose stride is near a power of two, FFTW thrashes the cache and takes seven
// times as long. Narrow strips of such a matrix are copied out and transformed in turn.
constexpr size_t most_rows_in_place = 16, strip = 16;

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
    : d_size(size), d_columns(columns), d_in_stride(in_stride), d_out_stride(out_stride),
      d_in_strips(size > most_rows_in_place && columns > strip),
      d_plan(d_in_strips ? shared_plan(size, direction, strip, strip, strip)
                         : shared_plan(size, direction, columns, in_stride, out_stride))
{
}

void Fft::operator()(const Complex* in, Complex* out)
{
    if (d_in_strips)
        return in_strips(in, out);
    if (!aligned(in)) {
        d_in.assign(in, in + (d_size - 1) * d_in_stride + d_columns);
        in = d_in.data();
    }
    if (aligned(out))
        return fftwf_execute_dft(d_plan, raw(in), raw(out));
    d_out.resize((d_size - 1) * d_out_stride + d_columns);
    fftwf_execute_dft(d_plan, raw(in), raw(d_out.data()));
    std::copy(d_out.begin(), d_out.end(), out);
}

void Fft::in_strips(const Complex* in, Complex* out)
{
    d_in.resize(d_size * strip), d_out.resize(d_size * strip);
    for (size_t done = 0; done < d_columns; done += strip) {
        const size_t first = std::min(done, d_columns - strip); // the last strip may overlap
        for (size_t r = 0; r < d_size; r++)
            std::memcpy(&d_in[r * strip], in + r * d_in_stride + first, strip * sizeof(Complex));
        fftwf_execute_dft(d_plan, raw(d_in.data()), raw(d_out.data()));
        for (size_t r = 0; r < d_size; r++)
            std::memcpy(out + r * d_out_stride + first, &d_out[r * strip], strip * sizeof(Complex));
    }
}

} // namespace gr::ncgfdm
