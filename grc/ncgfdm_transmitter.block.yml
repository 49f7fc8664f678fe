id: ncgfdm_transmitter
label: NC-GFDM Packet Transmitter
category: '[NC-GFDM]/Packets'

parameters:
- {id: link, label: Link, dtype: raw, default: "ncgfdm.Link.preset('hackrf')"}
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

inputs:
- {id: pdus, domain: message}

outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ isinstance(link, ncgfdm.Link) }
- ${ queue_bytes > 0 }

templates:
  imports: from gnuradio import ncgfdm
  make: >-
    ncgfdm.transmitter(${link}, '${mode}', ${ length_tag if mode == 'burst' else None },
    queue_bytes=${queue_bytes})
  callbacks:
  - set_link(${link})

documentation: |-
  PDUs of 1 to 9000 bytes to smooth bursts, which never pass full scale.

  Link: the ID of a Link block. A change takes effect at the next burst.
  Burst mode: samples only for packets, tagged tx_sob and tx_eob. A PDU's tx_time times its burst. If you name a Length tag, give the USRP Sink the same name.
  Continuous mode: zeros between bursts, and a lead-in and a flush. Use it for HackRF and every other Soapy sink.
  Queue: PDUs that come faster than they go out wait here. Past this size they are dropped, counted and logged.

file_format: 1
