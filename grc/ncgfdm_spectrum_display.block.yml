id: ncgfdm_spectrum_display
label: QT GUI Spectrum Meter
category: '[NC-GFDM]/Measurement'

parameters:
- {id: signal, label: Signal, dtype: raw, default: "ncgfdm.Link.recommended('hackrf')"}
- {id: sample_rate, label: Sample rate, dtype: raw, default: None, hide: part}
- {id: labels, label: Labels, dtype: raw, default: "['signal']", hide: part}
- {id: mask, label: Mask, dtype: raw, default: None, hide: "${ 'part' if mask is None else 'none' }"}
- {id: offsets, label: Offsets (× edge), dtype: real_vector, default: '[1.05, 1.1, 1.25, 1.5, 2, 3]', hide: part}
- {id: dac_bits, label: DAC bits, dtype: raw, default: None, hide: part}
- {id: interval, label: Interval (s), dtype: real, default: '0.3', hide: part}
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}
- {id: bandwidth_hz, label: Bandwidth (Hz), dtype: raw, default: None, hide: part}
- {id: centre_hz, label: Centre (Hz), dtype: real, default: '0', hide: part}
- {id: frequency_hz, label: Radio frequency (Hz), dtype: raw, default: None, hide: part}
- {id: mask_span, label: Mask span, dtype: raw, default: None, hide: part}
- {id: passband_hz, label: Passband (Hz), dtype: raw, default: None, hide: part}
- {id: notches, label: Notches (Hz), dtype: raw, default: None, hide: part}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ len(labels) }'}

outputs:
- {id: report, domain: message, optional: true}

asserts:
- ${ bandwidth_hz is not None or isinstance(signal, (ncgfdm.Link, ncgfdm.Waveform)) }
- ${ isinstance(labels, (list, tuple)) and 0 < len(labels) == len(set(labels)) }
- ${ dac_bits is None or 2 <= dac_bits <= 24 }
- ${ interval >= 0 }

templates:
  imports: from gnuradio import ncgfdm
  make: |-
    ncgfdm.spectrum_display(${signal}, ${sample_rate}, ${mask}, ${offsets}, ${dac_bits}, ${interval}, labels=${labels}, bandwidth_hz=${bandwidth_hz}, centre_hz=${centre_hz}, frequency_hz=${frequency_hz}, mask_span=${mask_span}, passband_hz=${passband_hz}, notches=${notches})
    ${ gui_hint() % ('self.%s.widget()' % id) }
  callbacks:
  - set_dac_bits(${dac_bits})
  - set_signal(${signal}, ${sample_rate}, ${bandwidth_hz}, ${centre_hz})
  - set_mask(${mask})
  - set_offsets(${offsets})
  - set_mask_span(${mask_span})
  - set_passband(${passband_hz})
  - set_notches(${notches})
  - set_frequency(${frequency_hz})

documentation: |-
  A spectrum analyser, with markers, averaging, max hold, a waterfall, the mask and the Spectrum Meter's figures. The wheel zooms, and dragging pans. It shows 150 dB, which the stock frequency sink's windows cannot.

  Signal: a Link or a Waveform, which sets the band edge. A Waveform needs a Sample rate.
  Labels: a list, with one input for each.
  Mask: a file's or a mask's name in quotes, such as '802.11a', or ncgfdm.analysis.Mask([(1.1, -50), (1.5, -80)]).
  DAC bits: shows what is left after plain rounding, where full scale is 1. For the shaped noise that a HackRF gets, set the transmitter's DAC bits instead.

  Bandwidth, Centre: the band and its place in the stream, for any other signal. Signal may then be None.
  Mask span: a mask is met only if all of it is in view. To judge less, give a width such as 8e6, a stretch such as (-4e6, 10e6), or 'seen'.
  Passband: the width that a filter before this block has left flat. None is the whole stream, or three quarters of it after a radio.
  Notches: such as [(1.1e6, 1.3e6)], whose depths are reported. None is those of the Link.

file_format: 1
