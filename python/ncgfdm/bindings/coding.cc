// SPDX-License-Identifier: GPL-3.0-or-later
#include "span_caster.h"

#include "coding/erasure.h"
#include "coding/ldpc_codec.h"

#include <gnuradio/ncgfdm/codec.h>

namespace gr::ncgfdm
{

void bind_coding(py::module_& module)
{
    using Cells = Span<const int32_t>;

    module.def("add_combination", add_combination, NoGil());
    module.def("eliminate", eliminate, NoGil());

    bind<Codec>(module, "Codec")
        .def(py::init<size_t, Span<const uint8_t>, Constellation, Cells, size_t>(), NoGil())
        .def("encode", &Codec::encode, NoGil())
        .def("decode", &Codec::decode, NoGil())
        .def("as_ratios", &Codec::as_ratios, NoGil())
        .def("list", &Codec::list, NoGil());

    bind<Ldpc>(module, "Ldpc")
        .def(py::init<Cells, size_t, size_t>())
        .def_property_readonly("code_bits", &Ldpc::code_bits)
        .def(
            "iterate",
            [](const Ldpc& self, Span<const float> ratios, size_t iterations, Span<uint8_t> code) {
                require(ratios.size == self.code_bits() && code.size == ratios.size,
                        "give a ratio, and room, for each code bit");
                self.decode(
                    ratios.data, iterations, true, [] { return false; }, code.data);
            },
            NoGil());

    bind<LdpcCodec>(module, "LdpcCodec")
        .def(py::init<size_t, size_t, const Ldpc&, Constellation, Cells, size_t>(), NoGil())
        .def("encode", &LdpcCodec::encode, NoGil())
        .def("decode", &LdpcCodec::decode, NoGil());
}

} // namespace gr::ncgfdm
