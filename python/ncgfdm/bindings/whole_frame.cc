// SPDX-License-Identifier: GPL-3.0-or-later
#include "span_caster.h"

#include "link/whole_frame/frame_equaliser.h"

namespace gr::ncgfdm
{
namespace
{

using Samples = Span<const Complex>;
/// For each antenna: its samples, their origin, and its lock or None. The caller's list holds them.
using Heard = std::vector<std::tuple<Samples, int64_t, const Lock*>>;

std::vector<Branch> branches_of(const Heard& heard)
{
    std::vector<Branch> branches;
    for (const auto& [samples, origin, lock] : heard)
        branches.push_back({{samples, origin}, lock});
    return branches;
}

} // namespace

void bind_whole_frame(py::module_& module)
{
    using Floats = Span<const float>;

    bind<DelayBasis>(module, "DelayBasis")
        .def(py::init([](size_t span, Floats energies, Floats shapes) {
            return DelayBasis{span, copy_of(energies), copy_of(shapes)};
        }));

    bind<Sounding>(module, "Sounding")
        .def_readonly("position", &Sounding::position)
        .def_property_readonly("reference",
                               [](const Sounding& self) { return self.framing.reference; })
        .def_readonly("gain", &Sounding::gain)
        .def_readonly("noise_variance", &Sounding::noise_variance)
        .def_readonly("scale", &Sounding::scale)
        .def_readonly("combined_snr", &Sounding::combined_snr);

    bind<FrameEqualiser>(module, "FrameEqualiser")
        .def(py::init([](const Grid& grid, Span<const uint8_t> active, Span<const int32_t> pilots,
                         Samples preamble, const std::vector<std::shared_ptr<DelayBasis>>& bases) {
            return new FrameEqualiser({grid, active, pilots, preamble},
                                      {bases.begin(), bases.end()});
        }))
        .def_property_readonly("fitted_share", &FrameEqualiser::fitted_share)
        .def(
            "sound",
            [](FrameEqualiser& self, const Heard& heard, const Lock& lock, int64_t slack) {
                return self.sound(branches_of(heard), lock, slack);
            },
            NoGil())
        .def(
            "response",
            [](FrameEqualiser& self, const Heard& heard, const Sounding& sounding,
               Span<Complex> out) { self.response(branches_of(heard), sounding, out); },
            NoGil())
        .def(
            "equalise",
            [](FrameEqualiser& self, const Heard& heard, Samples known,
               const Constellation* constellation, const ComplexRows* smooth_basis,
               Span<Complex> symbols, Span<float> weights, const Sounding& sounding) {
                return self.equalise(
                    {branches_of(heard), known, constellation, smooth_basis, symbols, weights},
                    sounding);
            },
            NoGil())
        .def(
            "refine",
            [](FrameEqualiser& self, const Heard& heard, Samples known,
               const Constellation* constellation, const ComplexRows* smooth_basis,
               Span<Complex> symbols, Span<float> weights, Floats priors) {
                return self.refine(
                    {branches_of(heard), known, constellation, smooth_basis, symbols, weights},
                    priors);
            },
            NoGil());
}

} // namespace gr::ncgfdm
