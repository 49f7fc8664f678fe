// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <new>
#include <stdexcept>
#include <vector>

namespace gr::ncgfdm
{

using Complex = std::complex<float>;

constexpr double two_pi = 6.283185307179586476925;

/// Cache-line alignment, which lets FFTW and the vector code use their fastest loads.
template <class T>
struct AlignedAllocator {
    using value_type = T;
    static constexpr std::align_val_t alignment{64};

    AlignedAllocator() = default;
    template <class U>
    AlignedAllocator(const AlignedAllocator<U>&)
    {
    }
    T* allocate(size_t n) { return static_cast<T*>(::operator new(n * sizeof(T), alignment)); }
    void deallocate(T* p, size_t) { ::operator delete(p, alignment); }
    bool operator==(const AlignedAllocator&) const { return true; }
    bool operator!=(const AlignedAllocator&) const { return false; }
};

template <class T>
using Buffer = std::vector<T, AlignedAllocator<T>>;

/// Contiguous items that the caller owns.
template <class T>
struct Span {
    T* data = nullptr;
    size_t size = 0;

    Span() = default;
    Span(T* first, size_t count) : data(first), size(count) {}
    template <class Vector, class = decltype(std::declval<Vector&>().data())>
    Span(Vector& items) : data(items.data()), size(items.size())
    {
    }

    T* begin() const { return data; }
    T* end() const { return data + size; }
    T& operator[](size_t i) const { return data[i]; }
};

template <class T>
Buffer<T> copy_of(Span<const T> items)
{
    return Buffer<T>(items.begin(), items.end());
}

/// Every kernel checks the sizes it is given, and throws std::invalid_argument.
inline void require(bool condition, const char* what)
{
    if (!condition)
        throw std::invalid_argument(what);
}

} // namespace gr::ncgfdm
