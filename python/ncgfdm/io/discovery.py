# SPDX-License-Identifier: GPL-3.0-or-later
"""Looking for radios. Both drivers search USB and the network, so call these only when asked."""

import ctypes


def uhd_radios() -> list[str]:
    """The arguments of each, through UHD's C interface: gr-uhd's own find_devices is broken."""
    from gnuradio.uhd import uhd_python

    library = ctypes.CDLL(uhd_python.__file__)  # and with it the libuhd that it links
    found, count = ctypes.c_void_p(), ctypes.c_size_t()
    library.uhd_string_vector_make(ctypes.byref(found))
    try:
        if library.uhd_usrp_find(b"", ctypes.byref(found)):
            raise OSError("UHD's search failed")
        library.uhd_string_vector_size(found, ctypes.byref(count))
        radios = []
        for index in range(count.value):
            text = ctypes.create_string_buffer(1024)
            library.uhd_string_vector_at(found, ctypes.c_size_t(index), text, ctypes.c_size_t(1023))
            radios.append(text.value.decode(errors="replace"))
        return radios
    finally:
        library.uhd_string_vector_free(ctypes.byref(found))


def soapy_radios() -> list[str]:
    """The arguments of each."""
    import SoapySDR

    return [
        ",".join(f"{name}={value}" for name, value in dict(radio).items())
        for radio in SoapySDR.Device.enumerate()
    ]
