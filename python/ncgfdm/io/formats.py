# SPDX-License-Identifier: GPL-3.0-or-later
"""How samples are stored in a file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._common.arrays import Samples
from .pipes import is_pipe

_EXTENSIONS = {
    "cf32": (".cf32", ".fc32", ".cfile", ".complex"),
    "ci16": (".ci16", ".cs16", ".sc16", ".complex32s"),
    "ci8": (".ci8", ".cs8", ".sc8", ".complex16s"),
    "cu8": (".cu8", ".complex16u"),
}
FORMATS = tuple(_EXTENSIONS)


@dataclass(frozen=True)
class SampleFormat:
    """I and Q in turn, each a NumPy scalar. Integers reach full scale at their largest value.

    With several channels a sample has I and Q of each in turn, and is a row of an array.
    """

    part: "np.dtype[np.generic]"
    channels: int = 1

    @classmethod
    def named(cls, name: str) -> "SampleFormat":
        """One of FORMATS or their other spellings, or any complex SigMF datatype."""
        name = next(
            (usual for usual, spellings in _EXTENSIONS.items() if f".{name}" in spellings), name
        )
        match = re.fullmatch(r"c(f32|f64|[iu]8|[iu]16|[iu]32)(_le|_be)?", name)
        if not match:
            raise ValueError(
                f"{name!r} is not a format of complex samples: use {', '.join(FORMATS)}"
            )
        return cls(
            np.dtype(f"{'>' if match[2] == '_be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}")
        )

    @classmethod
    def of_path(cls, path: Path) -> "SampleFormat":
        """A pipe or a device whose name does not say carries floats."""
        if path.suffix.lower() == ".complex32u":
            return cls.named("cu16")
        if not any(path.suffix.lower() in spellings for spellings in _EXTENSIONS.values()):
            if is_pipe(path):
                return cls.named("cf32")
            raise ValueError(
                f"the name {path.name} does not say how its samples are stored: end it in "
                f".{', .'.join(FORMATS)}, .wav or .sigmf-meta, or give --format"
            )
        return cls.named(path.suffix.lower()[1:])

    @property
    def datatype(self) -> str:
        """SigMF's name for it."""
        order = {"<": "_le", ">": "_be", "|": ""}[self.part.str[0]]
        return f"c{self.part.kind}{8 * self.part.itemsize}{order}"

    @property
    def sample_bytes(self) -> int:
        return 2 * self.part.itemsize * self.channels

    def interleaving(self, channels: int) -> "SampleFormat":
        return SampleFormat(self.part, channels)

    @property
    def converter(self) -> dict[str, float]:
        """The arguments that make a transmitter round for it, if it has only 8 bits."""
        scale, _ = self._scale_and_centre()
        return {"dac_bits": 8, "dac_full_scale": scale} if self.part.itemsize == 1 else {}

    def _scale_and_centre(self) -> tuple[float, float]:
        half = 2.0 ** (8 * self.part.itemsize - 1)
        return {"f": (1.0, 0.0), "i": (half - 1, 0.0), "u": (half - 0.5, half - 0.5)}[
            self.part.kind
        ]

    def decode(self, data: bytes) -> Samples:
        """A last sample that is cut short is left out."""
        parts = np.frombuffer(data, self.part, len(data) // self.sample_bytes * 2 * self.channels)
        with np.errstate(over="ignore", invalid="ignore"):
            values = parts.astype(np.float32, copy=False)
        if self.part.kind != "f":
            scale, centre = self._scale_and_centre()
            values = (values - np.float32(centre)) * np.float32(1 / scale)
        samples = values.view(np.complex64)
        return samples if self.channels == 1 else samples.reshape(-1, self.channels)

    def encode(self, samples: Samples) -> bytes:
        parts = samples.view(np.float32)
        if self.part.kind == "f":
            return parts.astype(self.part, copy=False).tobytes()
        scale, centre = self._scale_and_centre()
        # With no level at zero, a converter's steps all fall on ties. They must go the same way.
        centre += 1e-3 * (self.part.kind == "u")
        return bytes(
            np.rint(np.clip(parts, -1, 1).astype(float) * scale + centre)
            .astype(self.part)
            .tobytes()
        )
