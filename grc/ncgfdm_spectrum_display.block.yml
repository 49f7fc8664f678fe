id: ncgfdm_spectrum_display
label: QT GUI Spectrum Meter
category: '[NC-GFDM]/Measurement'

parameters:
- {id: signal, label: Signal, dtype: raw, default: "ncgfdm.Link.preset('hackrf')"}
- {id: sample_rate, label: Sample rate, dtype: raw, default: None, hide: part}
- {id: labels, label: Labels, dtype: raw, default: "['signal']", hide: part}
- {id: mask, label: Mask, dtype: raw, default: None, hide: "${ 'part' if mask is None else 'none' }"}
- {id: offsets, label: Offsets (× edge), dtype: real_vector, default: '[1.05, 1.1, 1.25, 1.5, 2, 3]', hide: part}
- {id: dac_bits, label: DAC bits, dtype: raw, default: None, hide: part}
- {id: interval, label: Interval (s), dtype: real, default: '0.3', hide: part}
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ len(labels) }'}

outputs:
- {id: report, domain: message, optional: true}

asserts:
- ${ isinstance(signal, (ncgfdm.Link, ncgfdm.Waveform)) }
- ${ isinstance(labels, (list, tuple)) and 0 < len(labels) == len(set(labels)) }
- ${ dac_bits is None or 2 <= dac_bits <= 24 }
- ${ interval >= 0 }

templates:
  imports: from gnuradio import ncgfdm
  make: |-
    ncgfdm.spectrum_display(${signal}, ${sample_rate}, ${mask}, ${offsets}, ${dac_bits}, ${interval}, labels=${labels})
    ${ gui_hint() % ('self.%s.widget()' % id) }
  callbacks:
  - set_dac_bits(${dac_bits})

documentation: |-
  The running spectrum, with the mask and the Spectrum Meter's figures. It shows 150 dB, which the stock frequency sink's windows cannot.

  Signal: a Link or a Waveform, which sets the band edge. A Waveform needs a Sample rate.
  Labels: a list, with one input for each.
  Mask: a file name in quotes, or ncgfdm.analysis.Mask([(1.1, -50), (1.5, -80)]).
  DAC bits: shows what is left after a converter whose full scale is 1.

file_format: 1
