# SPDX-License-Identifier: GPL-3.0-or-later
"""A tunnel of release 1.1.0 at the far end."""

import pytest

from support.namespaces import FAR, NEAR, TunnelPair
from support.processes import NEEDS_TUN
from support.releases import environment_of

pytestmark = NEEDS_TUN


@pytest.mark.parametrize("has_key", [False, True])
def test_it_pairs_and_is_judged_sound(has_key, tmp_path, rng):
    (key := tmp_path / "key").touch(0o600)
    key.write_bytes(rng.bytes(32))
    # With the key, the near end also has two antennas.
    released = "env", f"PYTHONPATH={environment_of('1.1.0')['PYTHONPATH']}"
    with TunnelPair(tmp_path, *["--key", key] * has_key, "--network", "old") as ends:
        ends.open(NEAR, *["--rx-antennas", 2, "--snr", 25] * has_key)
        ends.open(FAR, prefix=released)
        ends.wait_for_answer()
        assert len(ends.ping("-c", 5, "-i", 0.05, "-s", 4000, "-w", 30, address="fd00::2")) >= 5
        report = ends.close(NEAR)
        assert (report["was_up"], report["warnings"]) == (True, [])
        assert "was_up" not in ends.close(FAR)
