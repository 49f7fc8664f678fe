id: ncgfdm_demodulator
label: Iterative Receiver (GFDM Demodulator)
category: '[NC-GFDM]/Symbols'

parameters:
- {id: waveform, label: Waveform, dtype: raw, default: ncgfdm.Waveform()}
- {id: smoothing, label: Smoothing, dtype: raw, default: ncgfdm.NContinuous(6)}
- id: detector
  label: Detector
  dtype: enum
  options: [zf, mf, mmse]
  option_labels: [Zero forcing, Matched filter, MMSE]
- id: noise_variance
  label: Noise variance
  dtype: real
  default: '0.01'
  hide: ${ 'none' if detector == 'mmse' else 'all' }
- id: constellation
  label: Constellation
  dtype: enum
  default: 16qam
  options: [bpsk, qpsk, 16qam, 64qam, 256qam]
  option_labels: [BPSK, QPSK, 16QAM, 64QAM, 256QAM]
- {id: iterations, label: Iterations, dtype: int, default: '8'}

inputs:
- {label: samples, domain: stream, dtype: complex}

outputs:
- {label: symbols, domain: stream, dtype: complex}

asserts:
- ${ isinstance(waveform, ncgfdm.Waveform) }
- ${ 0 <= iterations <= 1000 }
- ${ noise_variance >= 0 }
- ${ ncgfdm.demodulate([], waveform, smoothing, str(detector), noise_variance=noise_variance).size == 0 }

templates:
  imports: from gnuradio import ncgfdm
  make: >-
    ncgfdm.demodulator(${waveform}, ${smoothing}, '${detector}', '${constellation}',
    ${iterations}, ${noise_variance})
  callbacks:
  - set_detection(${iterations}, ${noise_variance})
  - set_waveform(${waveform})
  - set_smoothing(${smoothing})

documentation: |-
  GFDM blocks to soft symbols (Eq. 8), with the paper's iterative recovery of TD-NC-GFDM (Eq. 26–30).

  The stream must start at a prefix: this block does not synchronise. Behind a channel or a radio, use the Packet Receiver.

  Waveform, Smoothing: the modulator's. Only TD-NC-GFDM needs the recovery.
  Detector: zero forcing needs an odd number of subcarriers or subsymbols, or oversampling.
  Constellation: what the recovery decides on. ncgfdm.constellation('16qam') gives its points.
  Iterations: the most that it runs. It stops once its decisions settle, and 0 turns it off.

file_format: 1
