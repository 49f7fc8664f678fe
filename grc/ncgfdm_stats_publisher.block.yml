id: ncgfdm_stats_publisher
label: Statistics Publisher (ZeroMQ)
category: '[NC-GFDM]/Measurement'

parameters:
- {id: address, label: Address, dtype: string, default: 'tcp://127.0.0.1:5556'}

inputs:
- {id: stats, domain: message}

asserts:
- ${ address != '' }

templates:
  imports: from gnuradio import ncgfdm
  make: ncgfdm.stats_publisher(${address})

documentation: |-
  Publishes the Packet Receiver's stats, or the Spectrum Meter's report, as JSON on a ZeroMQ PUB socket. Read it with a pyzmq SUB socket and recv_json().

  Address: where to bind. Anyone who can reach it can read it, so the default is loopback.

file_format: 1
