// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/ncgfdm/samples.h>

#include "ops.h"

#include <cstdlib>

namespace gr::ncgfdm
{

extern const Ops generic_ops, avx2_ops;

namespace
{

std::vector<const Ops*> runnable()
{
#ifdef NCGFDM_HAVE_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
        __builtin_cpu_supports("bmi2"))
        return {&avx2_ops, &generic_ops};
#endif
    return {&generic_ops};
}

const Ops& choose()
{
    const char* wanted = std::getenv("NCGFDM_SIMD");
    std::string names;
    for (const Ops* table : runnable()) {
        if (!wanted || !*wanted || std::string(wanted) == table->name)
            return *table;
        names += std::string(" ") + table->name;
    }
    throw std::invalid_argument(std::string("NCGFDM_SIMD=") + wanted +
                                ", but this processor runs only:" + names);
}

} // namespace

const Ops& ops()
{
    static const Ops& chosen = choose();
    return chosen;
}

std::string simd_path() { return ops().name; }

std::vector<std::string> simd_paths()
{
    std::vector<std::string> names;
    for (const Ops* table : runnable())
        names.emplace_back(table->name);
    return names;
}

size_t copy_finite(Span<const Complex> in, Span<Complex> out)
{
    require(out.size == in.size, "the output must be as long as the input");
    return ops().copy_finite(out.data, in.data, in.size);
}

float peak(Span<const Complex> samples)
{
    return std::sqrt(ops().peak_power(samples.data, samples.size));
}

} // namespace gr::ncgfdm
