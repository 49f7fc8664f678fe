id: ncgfdm_transmitter
label: NCGFDM Packet Transmitter
category: '[NC-GFDM]/Packets'

parameters:
- {id: link, label: Link, dtype: raw, default: "ncgfdm.Link.recommended('hackrf')"}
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
- {id: queue_bytes, label: Queue (bytes), dtype: int, default: 64 << 20, hide: part}
- {id: max_delay, label: Longest wait (s), dtype: raw, default: None, hide: part}
- {id: guard, label: Guard (samples), category: Radio, dtype: int, default: '0', hide: "${ 'part' if mode == 'burst' else 'all' }"}
- {id: join, label: Share bursts, category: Radio, dtype: bool, default: 'False', hide: "${ 'part' if mode == 'burst' else 'all' }"}
- {id: flush, label: Flush (samples), category: Radio, dtype: int, default: 6 << 20, hide: "${ 'all' if mode == 'burst' else 'part' }"}
- {id: device_rate, label: Device rate, category: Radio, dtype: raw, default: None, hide: part}
- {id: lo_offset_hz, label: LO offset (Hz), category: Radio, dtype: real, default: '0', hide: part}
- {id: dac_bits, label: DAC bits, category: Radio, dtype: raw, default: None, hide: "${ 'part' if dac_bits is None else 'none' }"}
- {id: shaping, label: Shape DAC noise, category: Radio, dtype: bool, default: 'True', hide: part}
- {id: network, label: Network name, dtype: string, default: '', hide: "${ 'none' if network else 'part' }"}
- {id: lead_in, label: Lead-in (samples), category: Radio, dtype: int, default: 5 << 17, hide: "${ 'all' if mode == 'burst' else 'part' }"}
- {id: antennas, label: Antennas, dtype: int, default: '1', options: ['1', '2'], hide: "${ 'part' if antennas == 1 else 'none' }"}
- {id: antenna_delay_s, label: Antenna delay (s), dtype: raw, default: None, hide: "${ 'all' if antennas == 1 else 'part' }"}

inputs:
- {id: pdus, domain: message}

outputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

asserts:
- ${ isinstance(link, ncgfdm.Link) }
- ${ queue_bytes > 0 and guard >= 0 and flush >= 0 and lead_in >= 0 }
- ${ dac_bits is None or 2 <= dac_bits <= 16 }
- ${ antennas in (1, 2) }
- ${ antennas == 1 or antenna_delay_s is None or 0 < antenna_delay_s * link.sample_rate < link.waveform.cp_length + 0.5 }
- ${ not (join and length_tag) }

templates:
  imports: from gnuradio import ncgfdm
  make: >-
    ncgfdm.transmitter(${link}, '${mode}', ${ length_tag if mode == 'burst' else None },
    flush=${flush}, queue_bytes=${queue_bytes}, guard=${ guard if mode == 'burst' else 0 },
    join=${ join if mode == 'burst' else False }, device_rate=${device_rate},
    lo_offset_hz=${lo_offset_hz}, dac_bits=${dac_bits}, shaping=${shaping}, max_delay=${max_delay},
    network=${network}, lead_in=${lead_in},
    antennas=${antennas}, antenna_delay_s=None if ${antennas} == 1 else ${antenna_delay_s})
  callbacks:
  - set_output(${device_rate}, ${lo_offset_hz}, ${dac_bits}, ${shaping}, ${link})
  - set_antenna_delay(None if ${antennas} == 1 else ${antenna_delay_s})
  - set_max_delay(${max_delay})
  - set_padding(${lead_in}, ${flush})

documentation: |-
  PDUs of 1 to 9000 bytes to smooth bursts, which never pass full scale.

  Link: the ID of a Link block. A change takes effect at the next burst.
  Burst mode: samples only for packets, tagged tx_sob and tx_eob. A PDU's tx_time times its burst, and its tx_freq and tx_command set the USRP for it. If you name a Length tag, give the USRP Sink the same name.
  Continuous mode: zeros between bursts, and a lead-in and a flush. Use it for HackRF and every other Soapy sink.
  Queue: PDUs that come faster than they go out wait here. Past this size, or the Longest wait, they are dropped, counted and logged. A file belongs on the File Transmitter, and another source that can wait on the Stream Transmitter.

  The Radio tab is for stock radio sinks. The Radio Transmitter block sets all of it for you. A USRP wants a guard of 1024 and shared bursts, and a HackRF 8 DAC bits. The flush must outlast the driver's queue. Its default and the lead-in's suit every driver, but last many seconds at a low rate.

  Antennas: 2 gives two outputs, each with half the power. The second is the first, delayed within the prefix, which helps in fading and costs on a line of sight. Any receiver decodes it. An Antenna delay of None is about 1e-6.

  Network name: set the same at both ends, and several links can share one channel.

file_format: 1
