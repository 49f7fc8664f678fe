id: ncgfdm_waveform
label: GFDM Waveform
category: '[NC-GFDM]/Settings'
flags: [show_id, python]

parameters:
- {id: subcarriers, label: Subcarriers (K), dtype: int, default: '256'}
- {id: subsymbols, label: Subsymbols (M), dtype: int, default: '7'}
- {id: oversampling, label: Oversampling (J), dtype: real, default: '4'}
- {id: cp_length, label: Prefix (samples), dtype: int, default: '280'}
- id: pulse
  label: Pulse
  dtype: enum
  options: ["'rc'", "'rrc'", "'dirichlet'"]
  option_labels: [Raised cosine, Root raised cosine, Dirichlet]
- id: rolloff
  label: Roll-off
  dtype: real
  default: '0.1'
  hide: ${ 'all' if 'dirichlet' in pulse else 'none' }

value: ${ ncgfdm.Waveform(subcarriers, subsymbols, oversampling, cp_length, pulse.strip("'"), rolloff) }

templates:
  imports: from gnuradio import ncgfdm
  var_make: >-
    self.${id} = ${id} = ncgfdm.Waveform(${subcarriers}, ${subsymbols}, ${oversampling},
    ${cp_length}, ${pulse}, ${rolloff})
  callbacks:
  - >-
    self.set_${id}(ncgfdm.Waveform(${subcarriers}, ${subsymbols}, ${oversampling},
    ${cp_length}, ${pulse}, ${rolloff}))

documentation: |-
  The shape of a GFDM block. Enter it once, and type its ID into the Waveform of the modulator and the demodulator, or of a Link. The defaults are the paper's.

  A block carries K·M symbols in K·J·M samples, plus the prefix. K·J must be whole. M = 1 is OFDM. Prefer an odd M: an even one makes zero forcing noisy or impossible.

file_format: 1
