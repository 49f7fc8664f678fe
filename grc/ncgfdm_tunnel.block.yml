id: ncgfdm_tunnel
label: NCGFDM IP Tunnel
category: '[NC-GFDM]/Packets'

parameters:
- {id: link, label: Link, dtype: raw, default: "ncgfdm.Link.recommended('hackrf')"}
- {id: address, label: Addresses, dtype: string, default: ''}
- {id: interface, label: Interface, dtype: string, default: ''}
- {id: key, label: Key file, dtype: file_open, default: ''}
- {id: adaptive, label: Adapt the mode, dtype: bool, default: 'True'}
- {id: network, label: Network name, dtype: string, default: '', hide: part}
- {id: simulated, label: No radio, dtype: bool, default: 'False', hide: part}

inputs:
- {id: pdus, domain: message}
- {id: ip, domain: message, optional: true, hide: '${ bool(address or interface) }'}

outputs:
- {id: pdus, domain: message}
- {id: ip, domain: message, optional: true, hide: '${ bool(address or interface) }'}

asserts:
- ${ isinstance(link, ncgfdm.Link) }

templates:
  imports: from gnuradio import ncgfdm
  make: ncgfdm.tunnel(${link}, ${address}, ${interface}, ${key}, ${adaptive}, ${network}, ${simulated})
  callbacks:
  - set_link(${link})
  - set_adaptive(${adaptive})

documentation: |-
  One end of a full-duplex IP link, which sends lost frames again. Connect its output "pdus" to a transmitter, and a receiver's to its input "pdus". The two directions need their own frequencies. Either block may have two antennas, whatever the far end has: the combined SNR then sets the far end's mode.

  The console says when the far end answers, and why it does not: another key, network, preset or rate, or a far end that does not hear this one. It also tells of a changed peer, an MTU over 8784, and an interface that is down or deleted.

  Addresses: such as 10.0.0.1/24 or fd00::1/64. It makes a network interface with them, which needs root.
  Interface: a name for it, or that of a TUN interface that was made beforehand, which needs no root. With neither, packets come and go as PDUs on the ports "ip".
  Key file: a secret that both ends share. Without one, anyone in range can read and inject.
  Adapt the mode: modulation and code follow the far end's reports. Otherwise they are the Link's.
  No radio: holds each frame back for its time on the air, for a simulation.

file_format: 1
