# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet link, with no scheduler: frame format, burst builder and burst receiver."""
