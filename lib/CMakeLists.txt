# SPDX-License-Identifier: GPL-3.0-or-later
find_path(FFTW_INCLUDE_DIR fftw3.h)
find_library(FFTW_LIBRARY fftw3f)
find_library(FFTW_THREADS_LIBRARY fftw3f_threads)
if(NOT FFTW_INCLUDE_DIR OR NOT FFTW_LIBRARY OR NOT FFTW_THREADS_LIBRARY)
    message(FATAL_ERROR "FFTW was not found. On Debian: apt install libfftw3-dev")
endif()
find_package(Threads REQUIRED)

include_directories(${PROJECT_SOURCE_DIR}/include ${CMAKE_CURRENT_SOURCE_DIR} ${FFTW_INCLUDE_DIR})
# None of these reorders arithmetic or assumes finite values, as -ffast-math would.
add_compile_options(-fno-math-errno -fno-trapping-math -ffp-contract=fast -fopenmp-simd
                    $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>
                    $<$<NOT:$<CONFIG:Debug>>:-O3>)

file(GLOB sources CONFIGURE_DEPENDS waveform/*.cc link/*.cc coding/*.cc frontend/*.cc channel/*.cc)
add_library(kernels STATIC ${sources} simd/samples.cc)
target_include_directories(kernels INTERFACE ${PROJECT_SOURCE_DIR}/include ${CMAKE_CURRENT_SOURCE_DIR})
set(system_libraries ${FFTW_THREADS_LIBRARY} ${FFTW_LIBRARY} Threads::Threads)
target_link_libraries(kernels PRIVATE ${system_libraries})

# The inner loops are compiled once for each instruction set, and chosen at run time.
function(add_simd_path name)
    add_library(simd_${name} OBJECT simd/table.cc)
    target_compile_definitions(simd_${name} PRIVATE NCGFDM_TABLE=${name}_ops NCGFDM_PATH="${name}")
    target_compile_options(simd_${name} PRIVATE ${ARGN})
    target_sources(kernels PRIVATE $<TARGET_OBJECTS:simd_${name}>)
endfunction()
add_simd_path(generic)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    add_simd_path(avx2 -mavx2 -mfma -mbmi2)
    target_compile_definitions(kernels PRIVATE NCGFDM_HAVE_AVX2)
endif()

# The Python module links the kernels statically, so it needs no ldconfig. This is for C++ users.
if(NOT SKBUILD)
    file(CONFIGURE OUTPUT empty.cc CONTENT "")
    add_library(gnuradio-ncgfdm SHARED ${CMAKE_CURRENT_BINARY_DIR}/empty.cc)
    target_link_libraries(gnuradio-ncgfdm PRIVATE -Wl,--whole-archive kernels -Wl,--no-whole-archive)
    target_include_directories(gnuradio-ncgfdm INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
    target_compile_features(gnuradio-ncgfdm INTERFACE cxx_std_17)
    # The headers show the classes' sizes, which a minor release may change.
    set_target_properties(gnuradio-ncgfdm PROPERTIES VERSION ${PROJECT_VERSION}
        SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
endif()
