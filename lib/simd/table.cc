// SPDX-License-Identifier: GPL-3.0-or-later
// Compiled once for each instruction set, with NCGFDM_TABLE as the table's name.
#include "checks.h"
#include "combining.h"
#include "converters.h"
#include "elementwise.h"
#include "noise.h"
#include "phasors.h"
#include "spectra.h"
#include "sums.h"
#include "trellis.h"

namespace gr::ncgfdm
{

extern const Ops NCGFDM_TABLE;
const Ops NCGFDM_TABLE = {NCGFDM_PATH, multiply,     multiply_conj, blend,           weigh,
                          accumulate,  dot,          rotate,        rotate_each,     project,
                          expand,      condition,    copy_finite,   peak_power,      lag_sums,
                          slice,       soft_bits,    viterbi,       add_noise,       resample,
                          interpolate, find_loud,    round_shaped,  largest_part,    item_powers,
                          excise,      level,        to_words,      update_checks<>, add_powers,
                          combine,     weigh_single, weigh_pair,    soft_symbols};

} // namespace gr::ncgfdm
