id: ncgfdm_radio_source
label: NCGFDM Radio Source
category: '[NC-GFDM]/Radios'
flags: [python, throttle]

parameters:
- {id: link, label: Link, dtype: raw, default: "ncgfdm.Link.recommended('hackrf')"}
- id: driver
  label: Radio
  dtype: enum
  options: [hackrf, uhd, soapy]
  option_labels: [HackRF, USRP, Other (SoapySDR)]
- {id: arguments, label: Device arguments, dtype: string, default: ''}
- {id: frequency_hz, label: Frequency (Hz), dtype: real, default: 2.45e9}
- {id: gain, label: Gain (dB), dtype: raw, default: None}
- {id: antenna, label: Antenna port, dtype: string, default: '', hide: part}
- {id: device_rate, label: Device rate, dtype: raw, default: None, hide: part}
- {id: lo_offset_hz, label: LO offset (Hz), dtype: real, default: '0', hide: part}
- {id: ppm, label: Crystal error (ppm), dtype: real, default: '0', hide: "${ 'none' if ppm else 'part' }"}
- {id: max_cfo_hz, label: Largest offset (Hz), dtype: raw, default: None, hide: part}
- {id: antennas, label: Antennas, dtype: int, default: '1', options: ['1', '2'], hide: "${ 'all' if driver == 'hackrf' and antennas == 1 else 'part' if antennas == 1 else 'none' }"}

outputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}
- {id: monitor, domain: message, optional: true}

asserts:
- ${ isinstance(link, ncgfdm.Link) }
- ${ frequency_hz > 0 }
- ${ abs(ppm) <= 500 }
- ${ antennas in (1, 2) }
- ${ antennas == 1 or driver != 'hackrf' }

templates:
  imports: from gnuradio import ncgfdm
  make: >-
    ncgfdm.radio_source(${link}, '${driver}:' + ${arguments}, ${frequency_hz}, ${gain}, ${antenna},
    ${device_rate}, ${lo_offset_hz}, ${ppm}, ${max_cfo_hz}, antennas=${antennas})
  callbacks:
  - set_link(${link})
  - set_tuning(${antenna}, ${device_rate}, ${lo_offset_hz})
  - set_ppm(${ppm})
  - set_max_cfo(${max_cfo_hz})
  - set_frequency(${frequency_hz})
  - set_gain(${gain})

documentation: |-
  A radio's samples at the link's rate and centre, for the Packet Receiver. It turns the AGC off, sets the analogue filter to suit the band, and refuses a frequency that the radio cannot reach.

  Gain: a number of dB, which is spread over the stages as evenly as they allow, or stages by name in quotes. The amplifier of a HackRF comes on only when it is needed or named. The console says what was set.

  Antennas: 2 gives an output for each of two channels, in step and on one frequency, for a receiver with 2 Antennas. A B210 or a LimeSDR has two, and a HackRF one. They share the Gain and the Antenna port, or have one each: [30, 40] and RX2,TX/RX. A silent antenna is warned of, and the stream goes on.

  Device rate: None takes the link's, or the nearest that the radio can grant. The signal is resampled.

  LO offset: how far the oscillator lies above the signal.

  Crystal error: how far the radio's crystal runs fast. Its frequency and its sample rate are corrected.

  Largest offset: the carrier offset that its analogue filter and its resampler must pass. Give it that of the receiver.

  Overflows and clipping are logged as they happen. If the radio refuses its stream, fails or goes quiet, that is logged and the stream ends. The port monitor shows both in a QT GUI Link Monitor.

file_format: 1
