id: ncgfdm_modulator
label: GFDM Modulator
category: '[NC-GFDM]/Symbols'

parameters:
- {id: waveform, label: Waveform, dtype: raw, default: ncgfdm.Waveform()}
- {id: smoothing, label: Smoothing, dtype: raw, default: None}

inputs:
- {label: symbols, domain: stream, dtype: complex}

outputs:
- {label: samples, domain: stream, dtype: complex}

asserts:
- ${ isinstance(waveform, ncgfdm.Waveform) }
- ${ ncgfdm.modulate([], waveform, smoothing).size == 0 }

templates:
  imports: from gnuradio import ncgfdm
  make: ncgfdm.modulator(${waveform}, ${smoothing})
  callbacks:
  - set_waveform(${waveform})
  - set_smoothing(${smoothing})

documentation: |-
  Complex symbols to GFDM blocks, under any smoothing. A finite stream ends with a tail that returns to silence.

  Waveform: the ID of a GFDM Waveform block.
  Smoothing: the ID of a Smoothing block, or None for plain GFDM. A change takes effect at the next block.

file_format: 1
