id: ncgfdm_file_transmitter
label: NCGFDM File Transmitter
category: '[NC-GFDM]/Packets'

parameters:
- {id: link, label: Link, dtype: raw, default: "ncgfdm.Link.recommended('hackrf')"}
- {id: paths, label: File, dtype: file_open, default: ''}
- id: redundancy
  label: Redundancy (%)
  dtype: real
  default: '10'
  options: ['0', '10', '30', '100', float('inf')]
  option_labels: ['0', '10', '30', '100', For ever]
- {id: packet_bytes, label: Packet size (bytes), dtype: int, default: '1475', hide: part}
- {id: repeat, label: Times to send, dtype: int, default: '1', hide: "${ 'part' if repeat == 1 else 'none' }"}
- id: mode
  label: Mode
  dtype: enum
  options: [burst, continuous]
  option_labels: ['Burst (USRP, loopback)', Continuous (HackRF)]
- id: length_tag
  label: Length tag
  dtype: string
  default: ''
  hide: ${ 'part' if mode == 'burst' else 'all' }
- {id: guard, label: Guard (samples), category: Radio, dtype: int, default: '0', hide: "${ 'part' if mode == 'burst' else 'all' }"}
- {id: join, label: Share bursts, category: Radio, dtype: bool, default: 'False', hide: "${ 'part' if mode == 'burst' else 'all' }"}
- {id: flush, label: Flush (samples), category: Radio, dtype: int, default: 6 << 20, hide: "${ 'all' if mode == 'burst' else 'part' }"}
- {id: device_rate, label: Device rate, category: Radio, dtype: raw, default: None, hide: part}
- {id: lo_offset_hz, label: LO offset (Hz), category: Radio, dtype: real, default: '0', hide: part}
- {id: dac_bits, label: DAC bits, category: Radio, dtype: raw, default: None, hide: "${ 'part' if dac_bits is None else 'none' }"}
- {id: shaping, label: Shape DAC noise, category: Radio, dtype: bool, default: 'True', hide: part}
- {id: network, label: Network name, dtype: string, default: '', hide: "${ 'none' if network else 'part' }"}
- {id: antennas, label: Antennas, dtype: int, default: '1', options: ['1', '2'], hide: "${ 'part' if antennas == 1 else 'none' }"}
- {id: antenna_delay_s, label: Antenna delay (s), dtype: raw, default: None, hide: "${ 'all' if antennas == 1 else 'part' }"}

outputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

asserts:
- ${ isinstance(link, ncgfdm.Link) }
- ${ len(paths) > 0 }
- ${ redundancy >= 0 and repeat >= 1 and guard >= 0 and flush >= 0 }
- ${ 1 <= packet_bytes <= 8975 }
- ${ dac_bits is None or 2 <= dac_bits <= 16 }
- ${ antennas in (1, 2) }
- ${ antennas == 1 or antenna_delay_s is None or 0 < antenna_delay_s * link.sample_rate < link.waveform.cp_length + 0.5 }
- ${ not (join and length_tag) }

# GRC makes text of whatever a file's field holds, so a list is written out as it was typed.
templates:
  imports: from gnuradio import ncgfdm
  make: >-
    ncgfdm.file_transmitter(${link}, ${ paths() if paths().startswith('[') else paths },
    ${redundancy}, ${packet_bytes}, ${repeat}, mode='${mode}',
    length_tag=${ length_tag if mode == 'burst' else None }, flush=${flush},
    guard=${ guard if mode == 'burst' else 0 }, join=${ join if mode == 'burst' else False },
    device_rate=${device_rate}, lo_offset_hz=${lo_offset_hz}, dac_bits=${dac_bits}, shaping=${shaping},
    network=${network},
    antennas=${antennas}, antenna_delay_s=None if ${antennas} == 1 else ${antenna_delay_s})
  callbacks:
  - set_output(${device_rate}, ${lo_offset_hz}, ${dac_bits}, ${shaping}, ${link})
  - set_antenna_delay(None if ${antennas} == 1 else ${antenna_delay_s})

documentation: |-
  Files to smooth bursts, with their names, a checksum and repair packets, for the File Receiver or "ncgfdm receive". The stream ends when they are out, or as soon as a file is found to have changed, which the console then says.

  File: one file, or a list such as ['a.jpg', 'b.jpg'].
  Redundancy: repair packets, as a percentage of each file's own. Each fills any one hole. For ever, which is float('inf'), lets a receiver join at any time, and needs a radio or a Throttle to set the pace.

  Mode and the Radio tab are those of the Packet Transmitter. The Radio Transmitter sends files too, and sets all of that for you.

  Antennas: 2 gives two outputs, each with half the power. The second is the first, delayed within the prefix, which helps in fading and costs on a line of sight. Any receiver decodes it. An Antenna delay of None is about 1e-6.

  Network name: set the same at both ends, and several links can share one channel.

file_format: 1
