id: ncgfdm_channel
label: NCGFDM Radio Channel
category: '[NC-GFDM]/Packets'

parameters:
- {id: link, label: Link, dtype: raw, default: "ncgfdm.Link.recommended('hackrf')"}
- {id: snr_db, label: SNR (dB), dtype: raw, default: '25'}
- {id: cfo_hz, label: Carrier offset (Hz), dtype: real, default: '0'}
- {id: ppm, label: Clock offset (ppm), dtype: real, default: '0', hide: "${ 'none' if ppm else 'part' }"}
- {id: delay, label: Delay (samples), dtype: int, default: '0', hide: part}
- {id: taps, label: Taps, dtype: raw, default: None, hide: "${ 'part' if taps is None else 'none' }"}
- {id: doppler_hz, label: Doppler (Hz), dtype: real, default: '100', hide: part}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}
- {id: dac_bits, label: DAC bits, category: Radios, dtype: raw, default: None, hide: part}
- {id: linewidth_hz, label: Linewidth (Hz), category: Radios, dtype: real, default: '0', hide: part}
- {id: iq_gain_db, label: IQ gain (dB), category: Radios, dtype: real, default: '0', hide: part}
- {id: iq_phase_deg, label: IQ phase (°), category: Radios, dtype: real, default: '0', hide: part}
- {id: dc_db, label: DC spike (dB), category: Radios, dtype: raw, default: None, hide: part}
- {id: gain_db, label: Gain (dB), category: Radios, dtype: raw, default: '0', hide: part}
- {id: adc_bits, label: ADC bits, category: Radios, dtype: raw, default: None, hide: part}
- {id: amplifier_backoff_db, label: Amplifier back-off (dB), category: Radios, dtype: raw, default: None, hide: part}
- {id: amplifier_smoothness, label: Amplifier smoothness, category: Radios, dtype: real, default: '3', hide: part}
- {id: interferers, label: Interferers, dtype: raw, default: '[]', hide: "${ 'none' if interferers else 'part' }"}
- {id: rician_k_db, label: Rician K (dB), dtype: raw, default: None, hide: "${ 'part' if rician_k_db is None else 'none' }"}
- {id: inputs, label: Transmit antennas, category: Antennas, dtype: int, default: '1', hide: part}
- {id: outputs, label: Receive antennas, category: Antennas, dtype: int, default: '1', hide: part}
- {id: correlation, label: Correlation, category: Antennas, dtype: raw, default: '0', hide: "${ 'none' if correlation else 'part' }"}
- {id: antenna_gain_db, label: Antenna gains (dB), category: Antennas, dtype: raw, default: '0', hide: "${ 'none' if antenna_gain_db else 'part' }"}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ inputs }'}

outputs:
- {domain: stream, dtype: complex, multiplicity: '${ outputs }'}

asserts:
- ${ isinstance(link, ncgfdm.Link) }
- ${ delay >= 0 and seed >= 0 and doppler_hz >= 0 and linewidth_hz >= 0 }
- ${ dac_bits is None or 2 <= dac_bits <= 24 }
- ${ adc_bits is None or 2 <= adc_bits <= 24 }
- ${ ncgfdm.analysis.Impairments(taps=taps, ppm=ppm, snr_db=snr_db, dc_db=dc_db, interferers=interferers) is not None }
- ${ ncgfdm.analysis.Impairments(taps=taps, rician_k_db=rician_k_db, correlation=correlation, gain_db=gain_db, antenna_gain_db=antenna_gain_db) is not None }
- ${ 1 <= inputs <= 8 and 1 <= outputs <= 8 }
- ${ not isinstance(gain_db, (list, tuple)) or len(gain_db) == outputs }
- ${ not isinstance(antenna_gain_db, (list, tuple)) or len(antenna_gain_db) == outputs }

templates:
  imports: from gnuradio import ncgfdm
  make: >-
    ncgfdm.channel(${link}, seed=${seed}, dac_bits=${dac_bits}, delay=${delay}, taps=${taps},
    doppler_hz=${doppler_hz}, ppm=${ppm}, cfo_hz=${cfo_hz}, linewidth_hz=${linewidth_hz},
    snr_db=${snr_db}, iq_gain_db=${iq_gain_db}, iq_phase_deg=${iq_phase_deg}, dc_db=${dc_db},
    gain_db=${gain_db}, adc_bits=${adc_bits}, amplifier_backoff_db=${amplifier_backoff_db},
    amplifier_smoothness=${amplifier_smoothness}, interferers=${interferers},
    rician_k_db=${rician_k_db}, correlation=${correlation}, antenna_gain_db=${antenna_gain_db},
    inputs=${inputs}, outputs=${outputs})
  # Keywords are quoted: GRC takes a bare one for any variable of that name.
  callbacks:
  - set_link(${link})
  - "update(**{'taps': ${taps}, 'rician_k_db': ${rician_k_db}})"
  - "update(**{'doppler_hz': ${doppler_hz}})"
  - "update(**{'ppm': ${ppm}})"
  - "update(**{'delay': ${delay}})"
  - "update(**{'dac_bits': ${dac_bits}})"
  - "update(**{'snr_db': ${snr_db}})"
  - "update(**{'cfo_hz': ${cfo_hz}})"
  - "update(**{'linewidth_hz': ${linewidth_hz}})"
  - "update(**{'iq_gain_db': ${iq_gain_db}})"
  - "update(**{'iq_phase_deg': ${iq_phase_deg}})"
  - "update(**{'dc_db': ${dc_db}})"
  - "update(**{'gain_db': ${gain_db}})"
  - "update(**{'adc_bits': ${adc_bits}})"
  - "update(**{'amplifier_backoff_db': ${amplifier_backoff_db}})"
  - "update(**{'amplifier_smoothness': ${amplifier_smoothness}})"
  - "update(**{'interferers': ${interferers}})"
  - "update(**{'correlation': ${correlation}})"
  - "update(**{'antenna_gain_db': ${antenna_gain_db}})"

documentation: |-
  Two radios and the air between them, for loopbacks. None turns an impairment off.

  SNR: the link's burst power over the noise power within the occupied band.
  Taps: 'flat', 'epa', 'eva', 'etu' or ncgfdm.analysis.DelayProfile(delays_s, powers_db), for Rayleigh fading. Or a fixed impulse response, or one for each pair of antennas as taps[output][input].
  Doppler: of the fading. ncgfdm.analysis.doppler_hz(speed_kmh, carrier_hz) gives it for a speed.
  Rician K: the line of sight on the earliest path, over that path's scattered part.
  Linewidth: random-walk phase noise.
  DC spike: its power over the burst's.

  Amplifier back-off: how far the burst power lies below the saturation of a Rapp amplifier.

  Interferers: a list of ncgfdm.analysis.Interferer(power_db, frequency_hz, bandwidth_hz, drift_hz_per_s, pulse_seconds, period_seconds). A bandwidth of 0 is a carrier. Each reaches several antennas as one source, through fading of its own.

  Antennas: each is a port. Those of a radio share its clock and oscillator, and each has its own noise.
  Correlation: between the complex gains at neighbouring antennas, from 0 to 1, or a pair (transmitting, receiving).
  Antenna gains: a list such as [0, -30], ahead of each antenna's noise. None in it is an antenna that is unplugged. The Gain on the Radios tab, which follows the noise, takes a list too.

file_format: 1
