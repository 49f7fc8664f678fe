id: ncgfdm_stream_transmitter
label: NCGFDM Stream Transmitter
category: '[NC-GFDM]/Packets'

parameters:
- {id: link, label: Link, dtype: raw, default: "ncgfdm.Link.recommended('hackrf')"}
- {id: input_tag, label: Length tag, dtype: string, default: ''}
- {id: packet_bytes, label: Packet size (bytes), dtype: int, default: '1500', hide: "${ 'all' if input_tag else 'none' }"}
- id: mode
  label: Mode
  dtype: enum
  options: [burst, continuous]
  option_labels: ['Burst (USRP, loopback)', Continuous (HackRF)]
- {id: guard, label: Guard (samples), category: Radio, dtype: int, default: '0', hide: "${ 'part' if mode == 'burst' else 'all' }"}
- {id: join, label: Share bursts, category: Radio, dtype: bool, default: 'False', hide: "${ 'part' if mode == 'burst' else 'all' }"}
- {id: device_rate, label: Device rate, category: Radio, dtype: raw, default: None, hide: part}
- {id: lo_offset_hz, label: LO offset (Hz), category: Radio, dtype: real, default: '0', hide: part}
- {id: dac_bits, label: DAC bits, category: Radio, dtype: raw, default: None, hide: "${ 'part' if dac_bits is None else 'none' }"}
- {id: shaping, label: Shape DAC noise, category: Radio, dtype: bool, default: 'True', hide: part}
- {id: numbered, label: Numbered packets, dtype: bool, default: 'False', hide: "${ 'none' if numbered else 'part' }"}
- {id: network, label: Network name, dtype: string, default: '', hide: "${ 'none' if network else 'part' }"}
- {id: antennas, label: Antennas, dtype: int, default: '1', options: ['1', '2'], hide: "${ 'part' if antennas == 1 else 'none' }"}
- {id: antenna_delay_s, label: Antenna delay (s), dtype: raw, default: None, hide: "${ 'all' if antennas == 1 else 'part' }"}

inputs:
- {domain: stream, dtype: byte}

outputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

asserts:
- ${ isinstance(link, ncgfdm.Link) }
- ${ 1 <= packet_bytes <= (8991 if numbered else 9000) and guard >= 0 }
- ${ dac_bits is None or 2 <= dac_bits <= 16 }
- ${ antennas in (1, 2) }
- ${ antennas == 1 or antenna_delay_s is None or 0 < antenna_delay_s * link.sample_rate < link.waveform.cp_length + 0.5 }

templates:
  imports: from gnuradio import ncgfdm
  make: >-
    ncgfdm.stream_transmitter(${link}, ${packet_bytes}, ${input_tag}, mode='${mode}',
    guard=${ guard if mode == 'burst' else 0 }, join=${ join if mode == 'burst' else False },
    device_rate=${device_rate}, lo_offset_hz=${lo_offset_hz}, dac_bits=${dac_bits}, shaping=${shaping},
    numbered=${numbered},
    network=${network},
    antennas=${antennas}, antenna_delay_s=None if ${antennas} == 1 else ${antenna_delay_s})
  callbacks:
  - transmitter.set_output(${device_rate}, ${lo_offset_hz}, ${dac_bits}, ${shaping}, ${link})
  - transmitter.set_antenna_delay(None if ${antennas} == 1 else ${antenna_delay_s})

documentation: |-
  Bytes to smooth bursts. It takes its input no faster than the air does, so a File Source loses nothing. The stream ends when the input does.

  Length tag: leave it empty, and bytes go out as they come, in packets of up to the Packet size. Name it, and each tagged packet of 1 to 9000 bytes goes out as one.

  Numbered packets: the format of "ncgfdm send --stream", in which the receiver can tell what is lost. Set it at both ends.

  Mode and the Radio tab are those of the Packet Transmitter. A USRP wants a guard of 1024 and shared bursts. A HackRF wants Continuous and 8 DAC bits.

  Antennas: 2 gives two outputs, each with half the power. The second is the first, delayed within the prefix, which helps in fading and costs on a line of sight. Any receiver decodes it. An Antenna delay of None is about 1e-6.

  Network name: set the same at both ends, and several links can share one channel.

file_format: 1
