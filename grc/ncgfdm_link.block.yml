id: ncgfdm_link
label: Link
category: '[NC-GFDM]/Settings'
flags: [show_id, python]

parameters:
- id: preset
  label: Preset
  dtype: enum
  options: [hackrf, usrp, paper, custom]
  option_labels: [HackRF (8 MS/s), USRP (10 MS/s), Paper (107.52 MS/s), Custom waveform]
  option_attributes:
    rate: [8e6, 10e6, 107.52e6, 8e6]
- id: waveform
  label: Waveform
  dtype: raw
  default: ncgfdm.Waveform()
  hide: ${ 'none' if preset == 'custom' else 'all' }
- id: sample_rate
  label: Sample rate
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: modulation
  label: Modulation
  dtype: string
  default: 16qam
  options: [bpsk, qpsk, 16qam, 64qam, 256qam]
  option_labels: [BPSK, QPSK, 16QAM, 64QAM, 256QAM]
- id: code_rate
  label: Code rate
  dtype: enum
  options: ['1/2', '2/3', '3/4', none, '1/3', '5/6']
- {id: smoothing, label: Smoothing, dtype: raw, default: ncgfdm.LowInterference(6)}
- {id: backoff_db, label: Back-off (dB), dtype: real, default: '12', hide: part}
- {id: peak_db, label: Peak (dB), dtype: raw, default: None, hide: "${ 'part' if peak_db is None else 'none' }"}
- {id: notches, label: Notches (Hz), dtype: raw, default: '[]', hide: "${ 'none' if notches else 'part' }"}
- id: code
  label: Code
  dtype: string
  default: convolutional
  options: [convolutional, ldpc]
  option_labels: [Convolutional, LDPC]

value: ${ (ncgfdm.Link(waveform, smoothing=None) if preset == 'custom' else ncgfdm.Link.preset(str(preset))).replace(sample_rate=sample_rate or float(preset.rate), modulation=modulation, code_rate=str(code_rate), smoothing=smoothing, backoff_db=backoff_db, peak_db=peak_db, notches=notches, code=code) }

# Keywords are quoted: GRC takes a bare one for any variable of that name. So is the ID, or GRC
# would run the callback whenever the link is set, without end.
templates:
  imports: from gnuradio import ncgfdm
  var_make: >-
    self.${id} = ${id} = ncgfdm.Link${ '(%s' % waveform if preset == 'custom' else ".preset('%s'" % preset },
    **{'sample_rate': ${sample_rate} or ${preset.rate}, 'modulation': ${modulation},
    'code_rate': '${code_rate}', 'smoothing': ${smoothing}, 'backoff_db': ${backoff_db},
    'peak_db': ${peak_db}, 'notches': ${notches}, 'code': ${code}})
  callbacks:
  - >-
    self.set_${id}(getattr(self, '${id}').replace(**{'sample_rate': ${sample_rate} or ${preset.rate},
    'waveform': ${ waveform if preset == 'custom' else "getattr(self, '%s').waveform" % id },
    'dc_subcarriers': ${ None if preset == 'custom' else "getattr(self, '%s').dc_subcarriers" % id },
    'modulation': ${modulation}, 'smoothing': ${smoothing}, 'backoff_db': ${backoff_db},
    'peak_db': ${peak_db}, 'notches': ${notches}, 'code': ${code}}))

documentation: |-
  The settings of a packet link. Enter them once, and type this block's ID into the Link of the transmitter, the receiver and the channel. Give a radio ID.sample_rate as its rate.

  Both ends need the same preset, sample rate and notches. The receiver reads the rest from each frame. Whatever follows a variable may change while running.

  Code: LDPC needs about 3 dB less. It has the rates 1/3 and 5/6 too, and no rate "none".

  Sample rate: 0 takes the preset's.
  Smoothing: the ID of a Smoothing block, or None for plain GFDM.
  Back-off: how far a burst's mean power lies below full scale.

  Peak: cuts the peaks to this much over the mean, with the spectrum unchanged. At 7, the back-off can fall to 7.4.

  Notches: stretches to leave empty, such as [(1.1e6, 1.3e6)], from the centre. Both ends must agree. Least squares makes them 80 dB deep.

file_format: 1
