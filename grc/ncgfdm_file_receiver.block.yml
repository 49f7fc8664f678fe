id: ncgfdm_file_receiver
label: NCGFDM File Receiver
category: '[NC-GFDM]/Packets'

parameters:
- {id: link, label: Link, dtype: raw, default: "ncgfdm.Link.recommended('hackrf')"}
- {id: path, label: File or folder, dtype: file_save, default: inbox/}
- {id: max_cfo_hz, label: Largest offset (Hz), dtype: raw, default: None, hide: part}
- {id: device_rate, label: Device rate, dtype: raw, default: None, hide: "${ 'part' if device_rate is None else 'none' }"}
- {id: lo_offset_hz, label: LO offset (Hz), dtype: real, default: '0', hide: "${ 'none' if lo_offset_hz else 'part' }"}
- {id: more_ports, label: Show all ports, dtype: bool, default: 'False', hide: part}
- {id: dc_blocker, label: DC blocker, dtype: bool, default: 'False', hide: "${ 'none' if dc_blocker else 'part' }"}
- {id: network, label: Network name, dtype: string, default: '', hide: "${ 'none' if network else 'part' }"}
- {id: antennas, label: Antennas, dtype: int, default: '1', options: ['1', '2'], hide: "${ 'part' if antennas == 1 else 'none' }"}
- {id: csi_path, label: Save CSI to, dtype: file_save, default: '', hide: "${ 'none' if csi_path else 'part' }"}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

outputs:
- {id: files, domain: message, optional: true}
- {id: stats, domain: message, optional: true}
- {id: monitor, domain: message, optional: true}
- {id: pdus, domain: message, optional: true, hide: '${ not more_ports }'}
- {id: symbols, domain: message, optional: true, hide: '${ not more_ports }'}
- {id: response, domain: message, optional: true, hide: '${ not more_ports }'}
- {id: profile, domain: message, optional: true, hide: '${ not more_ports }'}
- {id: frames, domain: message, optional: true, hide: '${ not more_ports }'}
- {id: csi, domain: message, optional: true, hide: '${ not more_ports }'}

asserts:
- ${ antennas in (1, 2) }
- ${ csi_path == '' or csi_path.lower().endswith(('.npy', '.mat')) }
- ${ isinstance(link, ncgfdm.Link) }
- ${ path != '' }
- ${ max_cfo_hz is None or 0 <= max_cfo_hz <= max((device_rate or link.sample_rate) / 2 + abs(lo_offset_hz), 0.4 * link.sample_rate) }

templates:
  imports: from gnuradio import ncgfdm
  make: >-
    ncgfdm.file_receiver(${link}, ${path}, max_cfo_hz=${max_cfo_hz}, device_rate=${device_rate},
    lo_offset_hz=${lo_offset_hz}, dc_blocker=${dc_blocker},
    network=${network}, antennas=${antennas}, csi_path=${csi_path})
  callbacks:
  - set_link(${link})
  - set_tuning(${max_cfo_hz}, ${device_rate}, ${lo_offset_hz})

documentation: |-
  Samples to the files that the File Transmitter or "ncgfdm send" sends. It mends lost packets from the repair packets, and a file takes its name only when its checksum is right. Anything less stays as NAME.partial, from which the next run goes on, and the console says what is missing when the flowgraph ends.

  File or folder: a folder, such as inbox/, takes every file under its own name, and replaces none. Any other path takes the first file that is heard, and the console says so if there were more. A file that it replaces keeps its permissions.

  files: the path and the bytes of each file that has become whole.

  The rest is as for the Packet Receiver.

  Network name: set the same at both ends, and several links can share one channel.

file_format: 1
