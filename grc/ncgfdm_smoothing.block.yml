id: ncgfdm_smoothing
label: Smoothing
category: '[NC-GFDM]/Settings'
flags: [show_id, python]

parameters:
- id: kind
  label: Kind
  dtype: enum
  options: [low_interference, nc, least_squares, windowed, none]
  option_labels: [Low-interference, TD-NC-GFDM, Least squares, Overlap window, None (plain GFDM)]
- id: order
  label: Order (V)
  dtype: int
  default: '6'
  hide: ${ 'none' if kind in ('nc', 'low_interference') else 'all' }
- id: window
  label: Window
  dtype: enum
  options: [hann, blackman, triangular]
  option_labels: [Hann, Blackman, Triangular]
  hide: ${ 'part' if kind == 'low_interference' else 'all' }
- id: stop_band
  label: Stop band (× edge)
  dtype: raw
  default: None
  hide: ${ 'none' if kind == 'least_squares' else 'all' }
- id: depth_db
  label: Depth (dB)
  dtype: real
  default: '100'
  hide: ${ 'none' if kind == 'least_squares' else 'all' }
- id: length
  label: Length (samples)
  dtype: raw
  default: None
  hide: ${ 'all' if kind in ('nc', 'none') else 'part' }

value: ${ ncgfdm.LowInterference(order, length, str(window)) if kind == 'low_interference' else ncgfdm.NContinuous(order) if kind == 'nc' else ncgfdm.LeastSquares(stop_band, depth_db, length) if kind == 'least_squares' else ncgfdm.Windowed(length) if kind == 'windowed' else None }

templates:
  imports: from gnuradio import ncgfdm
  var_make: >-
    self.${id} = ${id} = ${ {
    'low_interference': "ncgfdm.LowInterference(%s, %s, '%s')" % (order, length, window),
    'nc': 'ncgfdm.NContinuous(%s)' % order,
    'least_squares': 'ncgfdm.LeastSquares(%s, %s, %s)' % (stop_band, depth_db, length),
    'windowed': 'ncgfdm.Windowed(%s)' % length,
    'none': 'None'}[str(kind)] }
  callbacks:
  - >-
    self.set_${id}(${ {
    'low_interference': "ncgfdm.LowInterference(%s, %s, '%s')" % (order, length, window),
    'nc': 'ncgfdm.NContinuous(%s)' % order,
    'least_squares': 'ncgfdm.LeastSquares(%s, %s, %s)' % (stop_band, depth_db, length),
    'windowed': 'ncgfdm.Windowed(%s)' % length,
    'none': 'None'}[str(kind)] })

documentation: |-
  How each block is joined to the next. Type its ID into the Smoothing of a Link, or of a modulator and its demodulator. Its settings may follow a slider.

  Low-interference: V derivatives are made continuous inside the prefix. No receiver needs to know.
  TD-NC-GFDM: the same across the whole block. The iterative receiver removes it.
  Least squares: a signal in the prefix, chosen to be Depth down from Stop band outward. It is the cleanest close to the band.
  Overlap window: the raised-cosine baseline.

  None in Stop band or Length takes the default, which suits the prefix.

file_format: 1
