// SPDX-License-Identifier: GPL-3.0-or-later
// Lends a contiguous Python buffer to a kernel as a Span, with no copy.
//
// It uses the buffer protocol and not NumPy's C interface, so one build serves NumPy 1 and 2.
#pragma once

#include <gnuradio/ncgfdm/types.h>

#include <pybind11/complex.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <string_view>

namespace pybind11::detail
{

template <class T>
struct type_caster<gr::ncgfdm::Span<T>> {
    using Item = std::remove_const_t<T>;
    PYBIND11_TYPE_CASTER(gr::ncgfdm::Span<T>, _("contiguous buffer of ") + make_caster<Item>::name);

    type_caster() = default;
    type_caster(type_caster&& other) : value(other.value), d_view(other.d_view)
    {
        other.d_view.obj = nullptr;
    }
    ~type_caster() { PyBuffer_Release(&d_view); }

    bool load(handle source, bool)
    {
        const int flags =
            PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (std::is_const_v<T> ? 0 : PyBUF_WRITABLE);
        if (PyObject_GetBuffer(source.ptr(), &d_view, flags) != 0) {
            PyErr_Clear();
            return false;
        }
        value = {static_cast<T*>(d_view.buf), size_t(d_view.len) / sizeof(T)};
        return std::string_view(d_view.format) == format();
    }

private:
    static constexpr std::string_view format()
    {
        if (std::is_same_v<Item, gr::ncgfdm::Complex>)
            return "Zf";
        if (std::is_same_v<Item, std::complex<double>>)
            return "Zd";
        return std::is_same_v<Item, float> ? "f" : std::is_same_v<Item, int32_t> ? "i" : "B";
    }

    Py_buffer d_view{};
};

} // namespace pybind11::detail

namespace gr::ncgfdm
{

namespace py = pybind11;
using NoGil = py::call_guard<py::gil_scoped_release>;

/// Local to this module, so it coexists with whichever pybind11 built GNU Radio.
template <class T>
auto bind(py::module_& module, const char* name)
{
    return py::class_<T, std::shared_ptr<T>>(module, name, py::module_local());
}

void bind_waveform(py::module_& module);
void bind_coding(py::module_& module);
void bind_link(py::module_& module);
void bind_whole_frame(py::module_& module);
void bind_frontend(py::module_& module);
void bind_watchdog(py::module_& module);

} // namespace gr::ncgfdm
