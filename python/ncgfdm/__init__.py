# SPDX-License-Identifier: GPL-3.0-or-later
"""Time-domain N-continuous GFDM for GNU Radio: a multicarrier link that leaks almost nothing.

The names in `__all__` here and in `ncgfdm.analysis` are the public API. The rest is private.
"""

from ._common.environment import require_gnuradio as _require_gnuradio

_require_gnuradio()

from . import analysis
from ._version import __version__
from .blocks.channel import channel
from .blocks.converter import converter
from .blocks.file_receiver import file_receiver
from .blocks.file_transmitter import file_transmitter
from .blocks.modem import demodulator, modulator
from .blocks.monitor import link_monitor
from .blocks.radio import radio_source, radio_transmitter
from .blocks.receiver import receiver
from .blocks.spectrum import spectrum_display, spectrum_meter
from .blocks.stats_publisher import stats_publisher
from .blocks.stream_receiver import stream_receiver
from .blocks.stream_transmitter import stream_transmitter
from .blocks.transmitter import transmitter
from .blocks.tunnel import tunnel
from .link.settings import Link
from .waveform.arrays import demodulate, modulate
from .waveform.constellations import constellation
from .waveform.parameters import Waveform
from .waveform.smoothing import LeastSquares, LowInterference, NContinuous, Windowed

__all__ = [
    "LeastSquares",
    "Link",
    "LowInterference",
    "NContinuous",
    "Waveform",
    "Windowed",
    "__version__",
    "analysis",
    "channel",
    "constellation",
    "converter",
    "demodulate",
    "demodulator",
    "file_receiver",
    "file_transmitter",
    "link_monitor",
    "modulate",
    "modulator",
    "radio_source",
    "radio_transmitter",
    "receiver",
    "spectrum_display",
    "spectrum_meter",
    "stats_publisher",
    "stream_receiver",
    "stream_transmitter",
    "transmitter",
    "tunnel",
]
