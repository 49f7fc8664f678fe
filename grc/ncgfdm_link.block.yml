id: ncgfdm_link
label: Link
category: '[NC-GFDM]/Settings'
flags: [show_id, python]

# GRC gives a parameter that a file lacks its default, and 1.0 saved no code. So a block that 1.0
# or 1.1 saved is known by `waveform`, which they always saved and a new block leaves at 'unused'.
# In such a block the automatic code is the convolutional one, and a back-off of 12 is automatic.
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
  default: "'unused'"
  hide: ${ 'none' if preset == 'custom' and waveform != 'unused' else 'all' }
- id: custom_waveform
  label: Waveform
  dtype: raw
  default: ncgfdm.Waveform()
  hide: ${ 'none' if preset == 'custom' and waveform == 'unused' else 'all' }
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
- id: code
  label: >-
    ${ 'Code' if code != 'automatic' else 'Code (none)' if code_rate == 'none' else
    'Code (LDPC)' if waveform == 'unused' else 'Code (convolutional)' }
  dtype: string
  default: automatic
  options: [automatic, convolutional, ldpc]
  option_labels: [Automatic, Convolutional, LDPC]
- id: code_rate
  label: Code rate
  dtype: enum
  options: ['1/2', '2/3', '3/4', none, '1/3', '5/6']
- {id: smoothing, label: Smoothing, dtype: raw, default: ncgfdm.LeastSquares()}
- id: backoff_db
  label: ${ 'Back-off (dB)' if waveform == 'unused' else 'Back-off (dB, 12 is automatic)' }
  dtype: raw
  default: None
  hide: part
- {id: peak_db, label: Peak (dB), dtype: raw, default: None, hide: "${ 'part' if peak_db is None else 'none' }"}
- {id: notches, label: Notches (Hz), dtype: raw, default: '[]', hide: "${ 'none' if notches else 'part' }"}

value: >-
  ${ (ncgfdm.Link if preset == 'custom' else ncgfdm.Link.preset)(
  str(preset) if preset != 'custom' else custom_waveform if waveform == 'unused' else waveform,
  sample_rate=sample_rate or float(preset.rate), modulation=modulation, code_rate=str(code_rate),
  code=code if code != 'automatic' else 'ldpc' if waveform == 'unused' and code_rate != 'none' else 'convolutional',
  smoothing=smoothing, peak_db=peak_db, notches=notches,
  **({} if backoff_db in (None, None if waveform == 'unused' else 12) else {'backoff_db': backoff_db})) }

# Keywords are quoted: GRC takes a bare one for any variable of that name.
# It orders variables by the words in var_make, and quotes a text that it cannot evaluate yet. The
# closing comment shows it a variable in Modulation or Code even then.
templates:
  imports: from gnuradio import ncgfdm
  var_make: >-
    self.${id} = ${id} = <% is_new = waveform == "'unused'" %>ncgfdm.Link${ ".preset('%s'" % preset if preset != 'custom' else '(%s' % (custom_waveform if is_new else waveform) },
    **{'sample_rate': ${sample_rate} or ${preset.rate}, 'modulation': ${modulation}, 'code_rate': '${code_rate}',
    'code': '${ 'ldpc' if is_new and code_rate != 'none' else 'convolutional' }' if (${code}) == 'automatic' else (${code}),
    'smoothing': ${smoothing}, 'peak_db': ${peak_db or None}, 'notches': ${notches}},
    **({} if (${backoff_db or None}) in ${ [None] if is_new else [None, 12] } else {'backoff_db': ${backoff_db or None}}))
    ${ ' # with %s, %s' % (modulation(), code()) }
  callbacks:
  - >-
    self.set_${id}(<% is_new = waveform == "'unused'" %>ncgfdm.Link${ ".preset('%s'" % preset if preset != 'custom' else '(%s' % (custom_waveform if is_new else waveform) },
    **{'sample_rate': ${sample_rate} or ${preset.rate}, 'modulation': ${modulation}, 'code_rate': '${code_rate}',
    'code': '${ 'ldpc' if is_new and code_rate != 'none' else 'convolutional' }' if (${code}) == 'automatic' else (${code}),
    'smoothing': ${smoothing}, 'peak_db': ${peak_db or None}, 'notches': ${notches}},
    **({} if (${backoff_db or None}) in ${ [None] if is_new else [None, 12] } else {'backoff_db': ${backoff_db or None}})))

documentation: |-
  The settings of a packet link. Enter them once, and type this block's ID into the Link of the transmitter, the receiver and the channel. Give a radio ID.sample_rate as its rate. As it is placed, it is ncgfdm.Link.recommended('hackrf').

  Both ends need the same preset, sample rate and notches. The receiver reads the rest from each frame. Whatever follows a variable may change while running. In an expression that follows one, write (ID).sample_rate: without the brackets GRC makes code that fails.

  Code: LDPC needs about 3 dB less. It has the rates 1/3 and 5/6 too, and no rate "none". Automatic is the code that the label names: LDPC, but convolutional in a block that release 1.0 or 1.1 saved.

  Sample rate: 0 takes the preset's.
  Smoothing: the ID of a Smoothing block, or None for plain GFDM.

  Back-off: how far a burst's mean power lies below full scale. A number is kept. None is 12, which a transmitter that shapes for a converter lowers to fill the converter's range. In a block that release 1.0 or 1.1 saved, 12 means None.

  Peak: cuts the peaks to this much over the mean, with the spectrum unchanged. At 7, the back-off can fall to 7.4.

  Notches: stretches to leave empty, such as [(1.1e6, 1.3e6)], from the centre. Both ends must agree. Least squares makes them 80 dB deep.

file_format: 1
