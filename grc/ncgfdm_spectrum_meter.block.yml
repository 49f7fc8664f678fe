id: ncgfdm_spectrum_meter
label: Spectrum Meter
category: '[NC-GFDM]/Measurement'

parameters:
- {id: signal, label: Signal, dtype: raw, default: "ncgfdm.Link.recommended('hackrf')"}
- {id: sample_rate, label: Sample rate, dtype: raw, default: None, hide: part}
- {id: mask, label: Mask file, dtype: file_open, default: ''}
- {id: offsets, label: Offsets (× edge), dtype: real_vector, default: '[1.05, 1.1, 1.25, 1.5, 2, 3]', hide: part}
- {id: dac_bits, label: DAC bits, dtype: raw, default: None, hide: part}
- {id: interval, label: Interval (s), dtype: raw, default: '0.5'}
- {id: bandwidth_hz, label: Bandwidth (Hz), dtype: raw, default: None, hide: part}
- {id: centre_hz, label: Centre (Hz), dtype: real, default: '0', hide: part}
- {id: mask_span, label: Mask span, dtype: raw, default: None, hide: part}
- {id: passband_hz, label: Passband (Hz), dtype: raw, default: None, hide: part}
- {id: notches, label: Notches (Hz), dtype: raw, default: None, hide: part}

inputs:
- {domain: stream, dtype: complex}

outputs:
- {id: report, domain: message, optional: true}

asserts:
- ${ bandwidth_hz is not None or isinstance(signal, (ncgfdm.Link, ncgfdm.Waveform)) }
- ${ dac_bits is None or 2 <= dac_bits <= 24 }
- ${ interval is None or interval >= 0 }

templates:
  imports: from gnuradio import ncgfdm
  make: ncgfdm.spectrum_meter(${signal}, ${sample_rate}, ${mask}, ${offsets}, ${dac_bits}, ${interval}, bandwidth_hz=${bandwidth_hz}, centre_hz=${centre_hz}, mask_span=${mask_span}, passband_hz=${passband_hz}, notches=${notches})
  callbacks:
  - set_dac_bits(${dac_bits})
  - set_signal(${signal}, ${sample_rate}, ${bandwidth_hz}, ${centre_hz})
  - set_mask(${mask})
  - set_offsets(${offsets})
  - set_mask_span(${mask_span})
  - set_passband(${passband_hz})
  - set_notches(${notches})

documentation: |-
  Reports occupied bandwidth, ACLR on each side, the level at each offset, PAPR and the margin to a mask, as a dictionary.

  Signal: a Link or a Waveform, which sets the band edge. A Waveform needs a Sample rate.
  Mask file: rows of offset and level, such as "1.1, -60" or "2.2 MHz, -60".
  DAC bits: shows what is left after plain rounding, where full scale is 1. For the shaped noise that a HackRF gets, set the transmitter's DAC bits instead.
  Interval: the pause between reports. None averages every sample instead.

  Bandwidth, Centre: the band and its place in the stream, for any other signal. Signal may then be None.
  Mask span: a mask is met only if all of it is in view. To judge less, give a width such as 8e6, a stretch such as (-4e6, 10e6), or 'seen'.
  Passband: the width that a filter before this block has left flat. None is the whole stream, or three quarters of it after a radio.
  Notches: such as [(1.1e6, 1.3e6)], whose depths are reported. None is those of the Link.

file_format: 1
