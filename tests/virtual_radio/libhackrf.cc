// SPDX-License-Identifier: GPL-3.0-or-later
// A stand-in for libhackrf's device calls. Preloaded, it lets the real SoapyHackRF driver run with
// no radio. Like the library it keeps four transfers in flight, which start as zeros and are lost
// when the stream stops. It keeps time by the wall clock.
//
// HACKRF_AIR   a file of 8-bit samples: what is sent is added to it, and it is read in a loop
// HACKRF_HEARD another file or a pipe to receive from. With it there are two radios, 1 and 2
// HACKRF_LOG   a line for each setting
// HACKRF_UNPLUG the number of transfers after which a stream ceases
#include <libhackrf/hackrf.h>

#include <atomic>
#include <chrono>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <fstream>
#include <thread>
#include <vector>

struct hackrf_device {
    uint32_t serial = 1;
    double rate = 10e6;
    std::atomic<bool> streaming{false};
    std::thread thread;
};

namespace
{

constexpr int transfer_bytes = 262144, transfers_in_flight = 4;
using Transfer = std::vector<uint8_t>;

const char* path_of(const char* name) { return std::getenv(name) ? std::getenv(name) : ""; }

int note(const char* name, double value)
{
    std::ofstream(path_of("HACKRF_LOG"), std::ios::app)
        << std::fixed << name << ' ' << value << '\n';
    return HACKRF_SUCCESS;
}

/// Runs `step` once for each transfer's time, until it returns false or the stream is stopped.
template <class Step>
int stream(hackrf_device* device, Step step)
{
    device->streaming = true;
    device->thread = std::thread([device, step = std::move(step)]() mutable {
        const std::chrono::nanoseconds period(int64_t(1e9 * transfer_bytes / 2 / device->rate));
        // Once it has been held up it does not race to catch up, as a radio cannot.
        auto due = std::chrono::steady_clock::now();
        long left = std::getenv("HACKRF_UNPLUG") ? std::atol(path_of("HACKRF_UNPLUG")) : -1;
        while (device->streaming && left-- && step())
            std::this_thread::sleep_until( // a busy machine does not slow a radio's clock
                due = std::max(due + period, std::chrono::steady_clock::now() - 6 * period));
        device->streaming = false;
    });
    return HACKRF_SUCCESS;
}

int stop(hackrf_device* device)
{
    device->streaming = false;
    if (device->thread.joinable())
        device->thread.join();
    return HACKRF_SUCCESS;
}

} // namespace

int hackrf_init() { return HACKRF_SUCCESS; }
int hackrf_exit() { return HACKRF_SUCCESS; }

hackrf_device_list_t* hackrf_device_list()
{
    auto* list = new hackrf_device_list_t{};
    list->devicecount = std::getenv("HACKRF_HEARD") ? 2 : 1;
    return list;
}

void hackrf_device_list_free(hackrf_device_list_t* list) { delete list; }

int hackrf_open_by_serial(const char*, hackrf_device** device)
{
    *device = new hackrf_device;
    return HACKRF_SUCCESS;
}

int hackrf_device_list_open(hackrf_device_list_t*, int index, hackrf_device** device)
{
    *device = new hackrf_device;
    (*device)->serial = index + 1;
    return HACKRF_SUCCESS;
}

int hackrf_close(hackrf_device* device)
{
    stop(device);
    delete device;
    return HACKRF_SUCCESS;
}

int hackrf_board_id_read(hackrf_device*, uint8_t* value)
{
    *value = 2; // HackRF One
    return HACKRF_SUCCESS;
}

int hackrf_version_string_read(hackrf_device*, char* version, uint8_t length)
{
    std::strncpy(version, "stand-in", length);
    return HACKRF_SUCCESS;
}

int hackrf_board_partid_serialno_read(hackrf_device* device, read_partid_serialno_t* numbers)
{
    *numbers = {{1, 2}, {0, 0, 0, device->serial}};
    return HACKRF_SUCCESS;
}

int hackrf_si5351c_read(hackrf_device*, uint16_t, uint16_t* value)
{
    *value = 0x51; // the internal clock
    return HACKRF_SUCCESS;
}

int hackrf_set_sample_rate(hackrf_device* device, double rate)
{
    note("filter", hackrf_compute_baseband_filter_bw(0.75 * rate)); // as the library does
    return note("rate", device->rate = rate);
}

int hackrf_set_baseband_filter_bandwidth(hackrf_device*, uint32_t hz) { return note("filter", hz); }
int hackrf_set_freq(hackrf_device*, uint64_t hz) { return note("frequency", hz); }
int hackrf_set_amp_enable(hackrf_device*, uint8_t on) { return note("amp", on ? 14 : 0); }
int hackrf_set_antenna_enable(hackrf_device*, uint8_t on) { return note("bias", on); }
int hackrf_set_lna_gain(hackrf_device*, uint32_t db) { return note("lna", db & ~7u); }
int hackrf_set_vga_gain(hackrf_device*, uint32_t db) { return note("vga", db & ~1u); }
int hackrf_set_txvga_gain(hackrf_device*, uint32_t db) { return note("txvga", db); }

int hackrf_is_streaming(hackrf_device* device)
{
    return device->streaming ? HACKRF_TRUE : HACKRF_ERROR_STREAMING_EXIT_CALLED;
}

int hackrf_start_tx(hackrf_device* device, hackrf_sample_block_cb_fn callback, void* context)
{
    return stream(device,
                  [=, air = std::ofstream(path_of("HACKRF_AIR"), std::ios::app),
                   flight = std::deque(transfers_in_flight, Transfer(transfer_bytes))]() mutable {
                      Transfer next = std::move(flight.front());
                      flight.pop_front();
                      air.write(reinterpret_cast<char*>(next.data()), transfer_bytes).flush();
                      hackrf_transfer transfer{device,         next.data(), transfer_bytes,
                                               transfer_bytes, nullptr,     context};
                      const bool goes_on = callback(&transfer) == 0;
                      flight.push_back(std::move(next));
                      return goes_on;
                  });
}

int hackrf_start_rx(hackrf_device* device, hackrf_sample_block_cb_fn callback, void* context)
{
    const char* path = path_of(std::getenv("HACKRF_HEARD") ? "HACKRF_HEARD" : "HACKRF_AIR");
    return stream(device, [=, air = std::ifstream(path)]() mutable {
        Transfer next(transfer_bytes);
        air.read(reinterpret_cast<char*>(next.data()), transfer_bytes);
        if (!air)
            air.clear(), air.seekg(0);
        hackrf_transfer transfer{device,         next.data(), transfer_bytes,
                                 transfer_bytes, context,     nullptr};
        return callback(&transfer) == 0;
    });
}

int hackrf_stop_tx(hackrf_device* device) { return stop(device); }
int hackrf_stop_rx(hackrf_device* device) { return stop(device); }
