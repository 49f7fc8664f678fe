# SPDX-License-Identifier: GPL-3.0-or-later
"""Two radios and the air between them: impairments, fading and the amplifier.

The public name `ncgfdm.channel` is the block, so import this package's modules with `from`.
"""
