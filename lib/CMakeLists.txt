# SPDX-License-Identifier: GPL-3.0-or-later
find_path(FFTW_INCLUDE_DIR fftw3.h)
find_library(FFTW_LIBRARY fftw3f)
# FFTW for Windows has its threads in the one library.
find_library(FFTW_THREADS_LIBRARY NAMES fftw3f_threads fftw3f)
if(NOT FFTW_INCLUDE_DIR OR NOT FFTW_LIBRARY OR NOT FFTW_THREADS_LIBRARY)
    message(FATAL_ERROR "FFTW was not found. On Debian: apt install libfftw3-dev")
endif()
find_package(Threads REQUIRED)

include_directories(${PROJECT_SOURCE_DIR}/include ${CMAKE_CURRENT_SOURCE_DIR} ${FFTW_INCLUDE_DIR})
# None of these reorders arithmetic or assumes finite values, as -ffast-math would.
accepted_flags(fast -fno-math-errno -fno-trapping-math -ffp-contract=fast -fopenmp-simd
               -fcx-limited-range -fno-semantic-interposition)
accepted_flags(optimised -O3)
add_compile_options(${fast} $<$<NOT:$<CONFIG:Debug>>:${optimised}>)
# Clang warns where it leaves an `omp simd` loop scalar, which is slower and just as right.
add_compile_options($<$<CXX_COMPILER_ID:Clang,AppleClang>:-Wno-error=pass-failed>)

file(GLOB sources CONFIGURE_DEPENDS waveform/*.cc link/*.cc link/whole_frame/*.cc
     coding/*.cc frontend/*.cc channel/*.cc)
add_library(portable OBJECT ${sources} simd/samples.cc)
set(objects $<TARGET_OBJECTS:portable>)

# The inner loops are compiled once for each instruction set, and chosen at run time.
macro(add_simd_path name)
    add_library(simd_${name} OBJECT simd/table.cc)
    target_compile_definitions(simd_${name} PRIVATE NCGFDM_TABLE=${name}_ops NCGFDM_PATH="${name}")
    target_compile_options(simd_${name} PRIVATE ${ARGN})
    list(APPEND objects $<TARGET_OBJECTS:simd_${name}>)
endmacro()
add_simd_path(generic)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    check_cxx_compiler_flag("-mavx2 -mfma -mbmi2" NCGFDM_TAKES_AVX2)
    if(NCGFDM_TAKES_AVX2)
        add_simd_path(avx2 -mavx2 -mfma -mbmi2)
        target_compile_definitions(portable PRIVATE NCGFDM_HAVE_AVX2)
    endif()
endif()

add_library(kernels STATIC ${objects})
target_include_directories(kernels INTERFACE ${PROJECT_SOURCE_DIR}/include ${CMAKE_CURRENT_SOURCE_DIR})
set(system_libraries ${FFTW_THREADS_LIBRARY} ${FFTW_LIBRARY} Threads::Threads)
target_link_libraries(kernels PRIVATE ${system_libraries})

# The Python module links the kernels statically, so it needs no ldconfig. This is for C++ users.
if(NOT SKBUILD)
    add_library(gnuradio-ncgfdm SHARED ${objects})
    target_link_libraries(gnuradio-ncgfdm PRIVATE ${system_libraries})
    target_include_directories(gnuradio-ncgfdm INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
    target_compile_features(gnuradio-ncgfdm INTERFACE cxx_std_17)
    # The headers show the classes' sizes, which a minor release may change.
    set_target_properties(gnuradio-ncgfdm PROPERTIES VERSION ${PROJECT_VERSION}
        WINDOWS_EXPORT_ALL_SYMBOLS ON
        SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
endif()
