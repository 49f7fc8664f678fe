// SPDX-License-Identifier: GPL-3.0-or-later
#include "span_caster.h"

#include "frontend/peak_canceller.h"
#include "frontend/resampler.h"
#include "frontend/shaper.h"

namespace gr::ncgfdm
{

void bind_frontend(py::module_& module)
{
    using Samples = Span<const Complex>;
    using Floats = Span<const float>;

    module.def("change_rate", change_rate, NoGil());
    module.def("shift", shift, NoGil());

    bind<Shaper>(module, "Shaper")
        .def(py::init<Samples, double, int>())
        .def("process", &Shaper::process, NoGil());

    bind<PeakCanceller>(module, "PeakCanceller")
        .def(py::init<Floats, Samples, size_t, float>())
        .def("cancel", &PeakCanceller::cancel, NoGil());
}

} // namespace gr::ncgfdm
