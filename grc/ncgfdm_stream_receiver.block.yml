id: ncgfdm_stream_receiver
label: NCGFDM Stream Receiver
category: '[NC-GFDM]/Packets'

parameters:
- {id: link, label: Link, dtype: raw, default: "ncgfdm.Link.recommended('hackrf')"}
- {id: output_tag, label: Length tag, dtype: string, default: ''}
- {id: max_cfo_hz, label: Largest offset (Hz), dtype: raw, default: None, hide: part}
- {id: device_rate, label: Device rate, dtype: raw, default: None, hide: "${ 'part' if device_rate is None else 'none' }"}
- {id: lo_offset_hz, label: LO offset (Hz), dtype: real, default: '0', hide: "${ 'none' if lo_offset_hz else 'part' }"}
- {id: dc_blocker, label: DC blocker, dtype: bool, default: 'False', hide: "${ 'none' if dc_blocker else 'part' }"}
- {id: numbered, label: Numbered packets, dtype: bool, default: 'False', hide: "${ 'none' if numbered else 'part' }"}
- {id: network, label: Network name, dtype: string, default: '', hide: "${ 'none' if network else 'part' }"}
- {id: antennas, label: Antennas, dtype: int, default: '1', options: ['1', '2'], hide: "${ 'part' if antennas == 1 else 'none' }"}
- {id: csi_path, label: Save CSI to, dtype: file_save, default: '', hide: "${ 'none' if csi_path else 'part' }"}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

outputs:
- {domain: stream, dtype: byte}
- {id: stats, domain: message, optional: true}
- {id: monitor, domain: message, optional: true}
- {id: csi, domain: message, optional: true}

asserts:
- ${ antennas in (1, 2) }
- ${ csi_path == '' or csi_path.lower().endswith(('.npy', '.mat')) }
- ${ isinstance(link, ncgfdm.Link) }
- ${ max_cfo_hz is None or 0 <= max_cfo_hz <= max((device_rate or link.sample_rate) / 2 + abs(lo_offset_hz), 0.4 * link.sample_rate) }

templates:
  imports: from gnuradio import ncgfdm
  make: >-
    ncgfdm.stream_receiver(${link}, ${output_tag}, max_cfo_hz=${max_cfo_hz},
    device_rate=${device_rate}, lo_offset_hz=${lo_offset_hz}, dc_blocker=${dc_blocker},
    numbered=${numbered},
    network=${network}, antennas=${antennas}, csi_path=${csi_path})
  callbacks:
  - set_link(${link})
  - receiver.set_tuning(${max_cfo_hz}, ${device_rate}, ${lo_offset_hz})

documentation: |-
  Samples to the bytes of each good packet, in order. A slow reader holds the samples back. A packet that is lost on the air leaves its bytes out, and the port "stats" counts the damaged ones. A file that must be whole belongs on the File Receiver.

  Length tag: if you name one, it marks each packet, which makes the output a tagged stream.

  Numbered packets: takes what a numbered Stream Transmitter or "ncgfdm send --stream" sends, and counts and logs what is lost.

  The rest is as for the Packet Receiver.

  Network name: set the same at both ends, and several links can share one channel.

file_format: 1
