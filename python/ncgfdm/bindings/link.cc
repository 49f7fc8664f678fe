// SPDX-License-Identifier: GPL-3.0-or-later
#include "span_caster.h"

#include "link/array_search.h"
#include "link/burst_finder.h"
#include "link/information.h"
#include "link/noise_map.h"

#include <gnuradio/ncgfdm/equaliser.h>

namespace gr::ncgfdm
{

void bind_link(py::module_& module)
{
    using Samples = Span<const Complex>;
    using Floats = Span<const float>;

    module.def("weigh_by_noise", weigh_by_noise, NoGil());
    module.def("likeliest_symbols", likeliest_symbols, NoGil());
    module.def("effective_snr", effective_snr, NoGil());

    bind<ArraySearch>(module, "ArraySearch")
        .def(py::init<size_t, size_t, double, float>(), NoGil())
        .def(
            "find",
            [](ArraySearch& self, Samples first, Samples second, int64_t origin, int64_t position) {
                return self.find({{{first, origin}, {second, origin}}}, position);
            },
            NoGil())
        .def(
            "beam",
            [](ArraySearch& self, Samples first, Samples second, int64_t origin, int64_t candidate,
               Span<Complex> out) {
                self.beam({{{first, origin}, {second, origin}}}, candidate, out);
            },
            NoGil());

    bind<BurstFinder>(module, "BurstFinder")
        .def(py::init<const Whitener&, size_t, size_t, float>())
        .def(
            "find",
            [](BurstFinder& self, Samples samples, int64_t origin, int64_t position) {
                return self.find({samples, origin}, position);
            },
            NoGil());

    bind<DelayModel>(module, "DelayModel")
        .def(py::init([](size_t span, Floats strengths, Floats on_preamble, Floats on_grid,
                         Floats step_sizes) {
            return DelayModel{span, copy_of(strengths), copy_of(on_preamble), copy_of(on_grid),
                              copy_of(step_sizes)};
        }));

    bind<Preamble>(module, "Preamble")
        .def(py::init([](size_t period, size_t length, int64_t first_bin, Samples values) {
            return Preamble{period, length, first_bin, copy_of(values)};
        }));

    bind<Lock>(module, "Lock")
        .def("with_more_noise", with_more_noise)
        .def_readonly("position", &Lock::position)
        .def_readonly("window", &Lock::window)
        .def_readonly("cfo", &Lock::cfo)
        .def_readonly("scale", &Lock::scale)
        .def_readonly("impropriety", &Lock::impropriety)
        .def_readonly("gain", &Lock::gain)
        .def_readonly("noise_variance", &Lock::noise_variance);

    bind<Synchroniser>(module, "Synchroniser")
        .def(py::init([](const Grid& grid, const Preamble& preamble,
                         const std::vector<std::shared_ptr<DelayModel>>& models, double max_cfo,
                         float threshold) {
            return new Synchroniser(grid, preamble, {models.begin(), models.end()}, max_cfo,
                                    threshold);
        }))
        .def_property_readonly("reach", &Synchroniser::reach)
        .def(
            "acquire",
            [](Synchroniser& self, Samples samples, int64_t origin, int64_t candidate,
               Floats error) {
                return self.acquire({samples, origin}, candidate, error);
            },
            NoGil())
        .def(
            "reacquire",
            [](Synchroniser& self, Samples samples, int64_t origin, int64_t position,
               const Lock& earlier, Floats error) {
                return self.reacquire({samples, origin}, position, earlier, error);
            },
            NoGil());

    bind<Equaliser>(module, "Equaliser")
        .def(py::init<const Grid&, Span<const uint8_t>, Span<const int32_t>>(), NoGil())
        .def(
            "equalise",
            [](Equaliser& self, Samples samples, int64_t origin, const Lock& lock,
               Samples reference, size_t known_cells, const Constellation* constellation,
               const ComplexRows* smooth_basis, size_t iterations, float least_snr,
               Span<Complex> symbols, Span<float> weights) {
                return self.equalise(
                    {samples, origin}, lock,
                    {reference, known_cells, constellation, smooth_basis, iterations, least_snr},
                    symbols, weights);
            },
            NoGil());
}

} // namespace gr::ncgfdm
