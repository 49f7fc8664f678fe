// SPDX-License-Identifier: GPL-3.0-or-later
#include "span_caster.h"

#include "channel/amplifier.h"

#include <gnuradio/ncgfdm/impairments.h>
#include <gnuradio/ncgfdm/samples.h>

PYBIND11_MODULE(_kernels, module)
{
    using namespace gr::ncgfdm;
    simd_path(); // a wrong NCGFDM_SIMD fails the import, not a running flowgraph

    module.def("simd_path", simd_path);
    module.def("simd_paths", simd_paths);
    module.def("copy_finite", copy_finite, NoGil());
    module.def("peak", peak, NoGil());
    module.def("multipath", multipath, NoGil());
    module.def("resample", resample, NoGil());
    module.def("mix", mix, NoGil());
    module.def("quantise", quantise, NoGil());
    module.def("rapp_distortion", rapp_distortion, NoGil());
    module.def("skew", skew, NoGil());
    module.def("add_noise", add_noise, NoGil());
    bind_waveform(module);
    bind_coding(module);
    bind_link(module);
    bind_whole_frame(module);
    bind_frontend(module);
    bind_watchdog(module);
}
