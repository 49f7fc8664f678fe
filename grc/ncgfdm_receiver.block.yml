id: ncgfdm_receiver
label: NCGFDM Packet Receiver
category: '[NC-GFDM]/Packets'

parameters:
- {id: link, label: Link, dtype: raw, default: "ncgfdm.Link.recommended('hackrf')"}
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
- {id: pdus, domain: message, optional: true}
- {id: stats, domain: message, optional: true}
- {id: monitor, domain: message, optional: true}
- {id: symbols, domain: message, optional: true, hide: '${ not more_ports }'}
- {id: response, domain: message, optional: true, hide: '${ not more_ports }'}
- {id: profile, domain: message, optional: true, hide: '${ not more_ports }'}
- {id: frames, domain: message, optional: true, hide: '${ not more_ports }'}
- {id: csi, domain: message, optional: true, hide: '${ not more_ports }'}

asserts:
- ${ antennas in (1, 2) }
- ${ csi_path == '' or csi_path.lower().endswith(('.npy', '.mat')) }
- ${ isinstance(link, ncgfdm.Link) }
- ${ max_cfo_hz is None or 0 <= max_cfo_hz <= max((device_rate or link.sample_rate) / 2 + abs(lo_offset_hz), 0.4 * link.sample_rate) }

templates:
  imports: from gnuradio import ncgfdm
  make: >-
    ncgfdm.receiver(${link}, ${max_cfo_hz}, None, ${device_rate}, ${lo_offset_hz}, ${dc_blocker},
    network=${network}, antennas=${antennas}, csi_path=${csi_path})
  callbacks:
  - set_link(${link})
  - set_tuning(${max_cfo_hz}, ${device_rate}, ${lo_offset_hz})

documentation: |-
  Finds bursts at any level, synchronises, equalises, decodes, and publishes each packet whose CRC is right.

  Link: the ID of a Link block. Only its preset, sample rate and notches matter here.
  Largest offset: the carrier offset to search. None is 2 % of the sample rate.

  Device rate, LO offset: the input's sample rate, and how far its centre lies above the link. With them the receiver takes its link from anywhere in a wider stream.

  DC blocker: with an LO offset, first removes a radio's DC spike, which would lie among the subcarriers. Set it behind a stock radio source. The Radio Source does that itself.

  pdus: the metadata has snr_db, evm_db, cfo_hz, rssi_db and sample_position.
  stats: counts of frames detected, with a bad header, with a bad CRC, and good, and of the overflows and the clipped values in the input.

  monitor: for the QT GUI Link Monitor.

  Show all ports adds these, for each frame, failed ones too. symbols goes to a stock Constellation Sink in message mode, response and profile to a Time Sink of float messages, and frames has the measures.

  Network name: set the same at both ends, and several links can share one channel.

  Antennas: 2 gives two inputs, for the two channels of one radio. It combines them, which rides out fades and cancels one interferer. The metadata and the stats then add antenna_snr_db, antenna_rssi_db and combined_snr_db.

  csi, under Show all ports: each frame's complex response, the first antenna's bins and then the second's. The metadata has antennas, bins, first_hz, step_hz, the outcome and the packet's sample_position.
  Save CSI to: a file for the same, which ends in .npy for NumPy or in .mat for MATLAB and Octave.

file_format: 1
