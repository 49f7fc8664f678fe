// SPDX-License-Identifier: GPL-3.0-or-later
#include "amplifier.h"

namespace gr::ncgfdm
{

void rapp_distortion(Span<Complex> samples, float saturation, float smoothness)
{
    require(saturation > 0 && smoothness > 0, "the saturation and the smoothness must be positive");
    constexpr float linear = -20; // below exp(this) single precision sees no distortion
    const float scale = 1 / (saturation * saturation);
    for (Complex& x : samples) {
        const float drive = smoothness * std::log(scale * std::norm(x));
        if (!(drive > linear)) {
            x = 0;
            continue;
        }
        const float loss = std::max(drive, 0.0f) + std::log1p(std::exp(-std::abs(drive)));
        x *= std::expm1(-loss / (2 * smoothness));
    }
}

} // namespace gr::ncgfdm
