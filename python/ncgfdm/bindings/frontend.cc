// SPDX-License-Identifier: GPL-3.0-or-later
#include "span_caster.h"

#include "frontend/dc_blocker.h"
#include "frontend/fir.h"
#include "frontend/levels.h"
#include "frontend/peak_canceller.h"
#include "frontend/periodogram.h"
#include "frontend/resampler.h"
#include "frontend/shaper.h"
#include "frontend/whitener.h"

namespace gr::ncgfdm
{

void bind_frontend(py::module_& module)
{
    using Samples = Span<const Complex>;
    using Floats = Span<const float>;

    module.def("change_rate", change_rate, NoGil());
    module.def("shift", shift, NoGil());
    module.def("block_dc", block_dc, NoGil());

    module.def("typical_amplitude", typical_amplitude, NoGil());
    module.def("amplify", amplify, NoGil());
    module.def("loudest_power", loudest_power, NoGil());
    module.def("blank_clicks", blank_clicks, NoGil());
    module.def("remove_mean", remove_mean, NoGil());
    module.def("solve_toeplitz", solve_toeplitz, NoGil());
    bind<Whitener>(module, "Whitener")
        .def(py::init<size_t, double, Span<const int32_t>>(), NoGil());
    bind<Fir>(module, "Fir").def(py::init<size_t>(), NoGil()).def("filter", &Fir::filter, NoGil());
    bind<Periodogram>(module, "Periodogram")
        .def(py::init<Floats>())
        .def("measure", &Periodogram::measure, NoGil());
    bind<Shaper>(module, "Shaper")
        .def(py::init<Samples, double, int>())
        .def("process", &Shaper::process, NoGil());

    bind<PeakCanceller>(module, "PeakCanceller")
        .def(py::init<Floats, Samples, size_t, float>())
        .def("cancel", &PeakCanceller::cancel, NoGil());
}

} // namespace gr::ncgfdm
