id: ncgfdm_low_interference_modulator
# GRC's search box drops a hyphen, so the first word is repeated without.
label: Low-Interference TD-NC-GFDM Modulator (LowInterference)
category: '[NC-GFDM]/Symbols'

parameters:
- {id: waveform, label: Waveform, dtype: raw, default: ncgfdm.Waveform()}
- {id: order, label: Order (V), dtype: int, default: '6'}
- {id: length, label: Length (L), dtype: raw, default: None, hide: part}
- id: window
  label: Window
  dtype: enum
  options: [hann, blackman, triangular]
  option_labels: [Hann, Blackman, Triangular]

inputs:
- {label: symbols, domain: stream, dtype: complex}

outputs:
- {label: samples, domain: stream, dtype: complex}

asserts:
- ${ isinstance(waveform, ncgfdm.Waveform) }
- ${ 0 <= order <= 12 }
- ${ order < waveform.symbols_per_block }
- ${ 0 < (waveform.cp_length if length is None else length) < waveform.block_length }

templates:
  imports: from gnuradio import ncgfdm
  make: ncgfdm.modulator(${waveform}, ncgfdm.LowInterference(${order}, ${length}, '${window}'))
  callbacks:
  - set_waveform(${waveform})
  - set_smoothing(ncgfdm.LowInterference(${order}, ${length}, '${window}'))

documentation: |-
  The paper's low-interference transmitter (Eq. 31–36). The smooth signal is windowed into the prefix, so a plain GFDM receiver serves.

  Waveform: the ID of a GFDM Waveform block.
  Order, Length: a change takes effect at the next block. A Length of None is the whole prefix.

file_format: 1
