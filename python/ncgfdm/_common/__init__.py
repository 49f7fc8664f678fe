# SPDX-License-Identifier: GPL-3.0-or-later
"""Small helpers that every folder may use. They know nothing of the waveform."""
