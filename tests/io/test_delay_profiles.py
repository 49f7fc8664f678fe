# SPDX-License-Identifier: GPL-3.0-or-later
"""Delay profiles as people type them."""

import pytest
from gnuradio.ncgfdm.io.delay_profiles import parse_profile, read_profile


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (parse_profile, "0:0,300ns:-3,1.2us:-10.5"),
        (parse_profile, "0ns:0dB; 0.3 µs : −3 dB; 1200NS:-10.5dB;"),
        (parse_profile, "0:0 3e-7:-3 1.2e-6:-10.5"),
        (read_profile, "0 0\n300ns -3\n\n1.2 us\t-10.5 dB  # the wall\n"),
        (
            read_profile,
            "# measured for 10 ms\ndelay_ns,power_db\r\n0,0\r\n300,-3\r\n1200,-10.5\r\n,\r\n",
        ),
        (read_profile, '"Delay (µs)";"Power (dB)"\n0;0\n0,3;-3\n1,2;-10,5'),
        (read_profile, "# delay [microseconds] power\n0 0\n.3 -3\n1.2 -10.5"),
        (
            read_profile,
            "Tap\tTap delay [ns]\tRelative power [dB]\n1\t0\t0.0\n2\t300\t–3.0\n3\t1200\t–10.5",
        ),
        (read_profile, "Power delay profile\ndelay (us);dB\n0;0\n0,300;-3\n1,200;-10,5"),
        (read_profile, "delays_s,powers_db\n0.0,0.0\n3.0e-07,-3.0\n1.2e-06,-1.05e+01"),
    ],
)
def test_one_profile_in_many_spellings(read, text):
    profile = read(text)
    assert profile.delays_s == pytest.approx([0, 3e-7, 1.2e-6], abs=1e-15)
    assert profile.powers_db == (0, -3, -10.5)


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (parse_profile, "0:0,300:-3", "path 2: give the delay its unit"),
        (parse_profile, "0:0,300ns", "path 2, '300ns', is not a delay and a power"),
        (parse_profile, "0:0,-3:300", "cannot be negative"),
        (parse_profile, "0:0,1ns:nan", "not a delay and a power"),
        (read_profile, "# 10 ms apart\n0 0\n0.3 -3", "line 3: give the delay its unit"),
        (read_profile, "power (dB), delay (ns)\n0,0\n3,300", "before the powers"),
        (read_profile, "delay ns, dB, phase\n0,0,10\n30,3,90", "only a delay and a power"),
        (read_profile, "power, delay (ns)\n0,0\n3,100", "before the powers"),
        (read_profile, "delay (us), power (linear)\n0,1\n1,0.5", "must be in dB"),
        (read_profile, "delay_ns amplitude\n0 1\n300 0.5", "must be in dB"),
        (read_profile, "delay (ns)\tdB\n0\t0\n1,090\t-7", "1,090 may be thousands"),
        (read_profile, "0 0\nwall 3", "line 2"),
        (read_profile, "", "1 to 256 paths"),
    ],
)
def test_what_is_unclear_is_refused(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)
