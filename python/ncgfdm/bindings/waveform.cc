// SPDX-License-Identifier: GPL-3.0-or-later
#include "span_caster.h"

#include <gnuradio/ncgfdm/demodulator.h>
#include <gnuradio/ncgfdm/modulator.h>

namespace gr::ncgfdm
{

void bind_waveform(py::module_& module)
{
    bind<Grid>(module, "Grid")
        .def(py::init<size_t, size_t, size_t, size_t, Span<const float>>())
        .def_readonly("stride", &Grid::stride);

    bind<Constellation>(module, "Constellation")
        .def(py::init<size_t>())
        .def_readonly("bits", &Constellation::bits);
    bind<ComplexRows>(module, "ComplexRows").def(py::init<Span<const Complex>, size_t>());

    bind<Smoothing>(module, "Smoothing")
        .def(py::init([](size_t rank, Span<const float> probes, Span<const float> spectra,
                         Span<const Complex> signals, Span<const float> taper) {
            return Smoothing{rank, copy_of(probes), copy_of(spectra), copy_of(signals),
                             copy_of(taper)};
        }))
        .def_property_readonly("length", &Smoothing::length);

    bind<Modulator>(module, "Modulator")
        .def(py::init<const Grid&>(), NoGil())
        .def(
            "set_smoothing",
            [](Modulator& self, std::shared_ptr<Smoothing> s) { self.set_smoothing(std::move(s)); })
        .def("modulate", &Modulator::modulate, NoGil())
        .def("modulate_spectra", &Modulator::modulate_spectra, NoGil())
        .def("finish", &Modulator::finish, NoGil());

    py::enum_<Detector::Kind>(module, "DetectorKind", py::module_local())
        .value("mf", Detector::Kind::mf)
        .value("zf", Detector::Kind::zf)
        .value("mmse", Detector::Kind::mmse);

    bind<Demodulator>(module, "Demodulator")
        .def(py::init<const Grid&, Detector::Kind, float>(), NoGil())
        .def("set_recovery", &Demodulator::set_recovery)
        .def("demodulate", &Demodulator::demodulate, NoGil());
}

} // namespace gr::ncgfdm
