id: ncgfdm_radio_transmitter
label: NCGFDM Radio Transmitter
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
- {id: shaping, label: Shape 8-bit noise, dtype: bool, default: 'True', hide: part}
- {id: guard, label: Guard (samples), dtype: raw, default: None, hide: "${ 'part' if driver == 'uhd' else 'all' }"}
- {id: max_delay, label: Longest wait (s), dtype: raw, default: None, hide: part}
- {id: files, label: File, dtype: file_open, default: '', hide: "${ 'none' if files else 'part' }"}
- id: redundancy
  label: Redundancy (%)
  dtype: real
  default: '10'
  options: ['0', '10', '30', '100', float('inf')]
  option_labels: ['0', '10', '30', '100', For ever]
  hide: ${ 'none' if files else 'all' }
- {id: network, label: Network name, dtype: string, default: '', hide: "${ 'none' if network else 'part' }"}
- {id: ppm, label: Crystal error (ppm), dtype: real, default: '0', hide: "${ 'none' if ppm else 'part' }"}
- {id: antennas, label: Antennas, dtype: int, default: '1', options: ['1', '2'], hide: "${ 'all' if driver == 'hackrf' and antennas == 1 else 'part' if antennas == 1 else 'none' }"}
- {id: antenna_delay_s, label: Antenna delay (s), dtype: raw, default: None, hide: "${ 'all' if antennas == 1 else 'part' }"}

inputs:
- {id: pdus, domain: message, optional: '${ bool(files) }'}

outputs:
- {id: monitor, domain: message, optional: true}

asserts:
- ${ isinstance(link, ncgfdm.Link) }
- ${ frequency_hz > 0 }
- ${ abs(ppm) <= 500 }
- ${ antennas in (1, 2) }
- ${ antennas == 1 or driver != 'hackrf' }
- ${ redundancy >= 0 }

templates:
  imports: from gnuradio import ncgfdm
  make: >-
    ncgfdm.radio_transmitter(${link}, '${driver}:' + ${arguments}, ${frequency_hz}, ${gain}, ${antenna},
    ${device_rate}, ${lo_offset_hz}, ${shaping}, ${ guard if driver == 'uhd' else None },
    ${max_delay}, ${ files() if files().startswith('[') else files } or None, ${redundancy},
    network=${network}, ppm=${ppm}, antennas=${antennas}, antenna_delay_s=None if ${antennas} == 1 else ${antenna_delay_s})
  callbacks:
  - set_link(${link})
  - set_tuning(${antenna}, ${device_rate}, ${lo_offset_hz})
  - set_shaping(${shaping})
  - transmitter.set_max_delay(${max_delay})
  - transmitter.set_antenna_delay(None if ${antennas} == 1 else ${antenna_delay_s})
  - set_ppm(${ppm})
  - set_frequency(${frequency_hz})
  - set_gain(${gain})

documentation: |-
  PDUs to the air: the Packet Transmitter and its radio in one block, set up as that radio needs. A HackRF gets a continuous stream with its peaks cut and its 8-bit noise shaped. A USRP gets tagged bursts with a guard of zeros, 1024 unless you say, and packets that follow at once share a burst.

  Gain: a number of dB, which is spread over the stages as evenly as they allow, or stages by name in quotes. The amplifier of a HackRF comes on only when it is needed or named. None is the lowest, at which a B200 is all but silent: start it at 60. The console says what was set.

  Antennas: 2 drives two channels, each with half the power and the second a little later, as the Packet Transmitter does. A B210 or a LimeSDR has two, and a HackRF one. They share the Gain and the Antenna port, or have one each: [60, 57] and BAND1,BAND2.

  Device rate: None takes the link's, or the nearest that the radio can grant. The signal is resampled.

  LO offset: how far the oscillator lies above the signal.

  Crystal error: how far the radio's crystal runs fast. Its frequency and its sample rate are corrected.

  File, Redundancy: name a file, or a list such as ['a.jpg', 'b.jpg'], and it is sent as the File Transmitter sends it. The port may then stay open.

  Network name: set the same at both ends, and several links can share one channel.

  A PDU's tx_time, tx_freq and tx_command go to a USRP.

  Underruns and late bursts are logged as they happen. If the radio refuses its stream, fails or goes quiet, that is logged and the stream ends. The port monitor shows both in a QT GUI Link Monitor.

file_format: 1
