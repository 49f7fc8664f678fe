id: ncgfdm_nc_modulator
# GRC's search box drops a hyphen, so the first word is repeated without.
label: TD-NC-GFDM Modulator (TDNCGFDM)
category: '[NC-GFDM]/Symbols'

parameters:
- {id: waveform, label: Waveform, dtype: raw, default: ncgfdm.Waveform()}
- {id: order, label: Order (V), dtype: int, default: '6'}

inputs:
- {label: symbols, domain: stream, dtype: complex}

outputs:
- {label: samples, domain: stream, dtype: complex}

asserts:
- ${ isinstance(waveform, ncgfdm.Waveform) }
- ${ 0 <= order <= 12 }
- ${ order < waveform.symbols_per_block }

templates:
  imports: from gnuradio import ncgfdm
  make: ncgfdm.modulator(${waveform}, ncgfdm.NContinuous(${order}))
  callbacks:
  - set_waveform(${waveform})
  - set_order(${order})

documentation: |-
  The paper's TD-NC-GFDM transmitter (Eq. 9–25). A smooth signal across each block makes the stream and its first V derivatives continuous.

  That signal disturbs the symbols, at an SIR of K·M / (2(V + 1)). The Iterative Receiver removes it: give it ncgfdm.NContinuous(V) as its Smoothing.

  Waveform: the ID of a GFDM Waveform block.
  Order: a change takes effect at the next block.

file_format: 1
