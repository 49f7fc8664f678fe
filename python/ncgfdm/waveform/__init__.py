# SPDX-License-Identifier: GPL-3.0-or-later
"""The waveform: parameters, pulses, smoothing designs and the array API."""
