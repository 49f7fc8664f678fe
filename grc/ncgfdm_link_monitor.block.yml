id: ncgfdm_link_monitor
label: QT GUI Link Monitor
category: '[NC-GFDM]/Measurement'

parameters:
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {id: monitor, domain: message}

templates:
  imports: from gnuradio import ncgfdm
  make: |-
    ncgfdm.link_monitor()
    ${ gui_hint() % ('self.%s.widget()' % id) }

documentation: |-
  Shows a link as its receiver sees it: the constellation, the channel's response and delay profile, SNR, lost frames and throughput over time, and the input's level with a warning of clipping. Floats that merely pass full scale, as a simulated channel's do, are not clipped. Of a receiver with two antennas it shows each one, and their combined SNR, and it says if one is dead or far weaker.

  Connect the Packet Receiver's port "monitor" to it. Connect that of a Radio Transmitter or a Radio Source too, and it shows their underruns, late bursts, overflows and failures.

file_format: 1
