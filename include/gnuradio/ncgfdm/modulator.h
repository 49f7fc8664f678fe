// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/ncgfdm/transforms.h>

#include <memory>

namespace gr::ncgfdm
{

/// A smoothing, as data. The jump at a boundary is the previous block's spectrum minus the new
/// block's, phased to the start of its prefix. Any of the arrays may be empty.
struct Smoothing {
    size_t rank = 0;
    Buffer<float> probes;    ///< rank × cells: inner products with the jump give coefficients
    Buffer<float> spectra;   ///< rank × cells: basis signals that fill the block (Eq. 13)
    Buffer<Complex> signals; ///< rank × L: basis signals at the block's front (Eq. 34)
    Buffer<float> taper;     ///< the share of the previous block, continued into the prefix

    /// How many samples at the block's front it changes, apart from `spectra`.
    size_t length() const { return std::max(rank ? signals.size() / rank : 0, taper.size()); }
};

/// Symbols to smoothed blocks (Eq. 25 and 36). A stream starts from silence.
class Modulator
{
public:
    explicit Modulator(const Grid& grid);

    /// Takes effect at the next block, which still joins smoothly.
    void set_smoothing(std::shared_ptr<const Smoothing> smoothing);
    /// Whole blocks of symbols to whole blocks of samples.
    void modulate(Span<const Complex> symbols, Span<Complex> samples);
    /// The same for blocks that are given as spectra in Grid order.
    void modulate_spectra(Span<const Complex> spectra, Span<Complex> samples);
    /// Fills `samples` with the way back to silence under `tail`, and starts a new stream.
    void finish(const Smoothing& tail, Span<Complex> samples);

private:
    void check(const Smoothing& smoothing) const;
    void emit(Complex* block);
    void measure(const Smoothing& smoothing, const Complex* jump);
    void add_front(const Smoothing& smoothing, Complex* block);

    Grid d_grid;
    Spreader d_spread;
    BodyTransform d_synthesise;
    std::shared_ptr<const Smoothing> d_smoothing;
    Buffer<Complex> d_to_prefix, d_spectrum, d_previous, d_scratch, d_coefficients;
    Buffer<Complex> d_head, d_previous_head; // the start of a body, which is how it continues
};

} // namespace gr::ncgfdm
