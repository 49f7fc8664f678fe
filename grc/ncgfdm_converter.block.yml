id: ncgfdm_converter
label: Noise Shaping Converter
category: '[NC-GFDM]/Radios'

parameters:
- {id: sample_rate, label: Sample rate, dtype: real, default: 8e6}
- {id: bandwidth_hz, label: Bandwidth (Hz), dtype: real, default: 4e6}
- {id: bits, label: Bits, dtype: int, default: '8'}
- {id: depth_db, label: Depth (dB), dtype: real, default: '30'}
- {id: centre_hz, label: Centre (Hz), dtype: real, default: '0', hide: part}
- {id: full_scale, label: Full scale, dtype: raw, default: None, hide: part}

inputs:
- {domain: stream, dtype: complex}

outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ 0 < 1.15 * bandwidth_hz <= sample_rate }
- ${ 2 <= bits <= 16 }
- ${ 0 <= depth_db <= 50 }

templates:
  imports: from gnuradio import ncgfdm
  make: ncgfdm.converter(${sample_rate}, ${bandwidth_hz}, ${bits}, ${depth_db}, ${centre_hz}, ${full_scale})
  callbacks:
  - update(${sample_rate}, ${bandwidth_hz}, ${bits}, ${depth_db}, ${centre_hz}, ${full_scale})

documentation: |-
  Rounds any signal to a converter's steps, and moves the rounding noise out of the neighbouring channels and into the signal's own band. Put it last before the radio. It saturates and never wraps, and silence stays zero.

  Depth: how far the noise beside the band lies under that within it. 0 only rounds.

  Full scale: the integer that the driver makes of the value 1. None is the largest, such as a HackRF's 127.

file_format: 1
