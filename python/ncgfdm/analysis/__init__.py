# SPDX-License-Identifier: GPL-3.0-or-later
"""Measurements and simulations: spectra, masks, error rates and channel models."""

from ..channel.fading import doppler_hz
from ..channel.impairments import Impairments
from ..channel.interferers import Interferer
from ..channel.profiles import DelayProfile
from .ber import BerCase, BerPoint, ber_sweep
from .estimator import measure_spectrum
from .mask import Mask
from .packet_errors import lost_packets
from .spectrum import Spectrum
from .verdict import Verdict

__all__ = [
    "BerCase",
    "BerPoint",
    "DelayProfile",
    "Impairments",
    "Interferer",
    "Mask",
    "Spectrum",
    "Verdict",
    "ber_sweep",
    "doppler_hz",
    "lost_packets",
    "measure_spectrum",
]
