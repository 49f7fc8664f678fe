// SPDX-License-Identifier: GPL-3.0-or-later
// Ends a process that is overdue. It cannot be Python: a driver that hangs may hold the GIL, and
// then neither a signal's handler nor another thread runs. It also keeps an exception that nothing
// can catch from aborting the process.
#include "span_caster.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <csignal>
#include <cstdlib>
#include <exception>
#include <limits>
#include <mutex>
#include <string>
#include <thread>

#ifdef _WIN32
#include <io.h>
#else
#include <unistd.h>
#endif

namespace gr::ncgfdm
{
namespace
{

using Clock = std::chrono::steady_clock;
using Handler = void (*)(int);

constexpr auto poll = std::chrono::milliseconds(20);
constexpr double longest_step = 0.2; // seconds: more means that the process was suspended
constexpr double never = std::numeric_limits<double>::infinity();

std::atomic<bool> signalled;
std::atomic<Handler> next_handler;

void on_signal(int number)
{
    signalled = true;
    if (Handler handler = next_handler)
        handler(number);
}

std::mutex uncaught_mutex;
std::string uncaught_text;

// GNU Radio stops a block from a destructor, where a driver's exception ends in std::terminate.
// That must not return, so its thread stays here while the others end the command in good order.
[[noreturn]] void on_terminate()
{
    std::string text = "an unknown error";
    try {
        if (const auto error = std::current_exception())
            std::rethrow_exception(error);
    } catch (const std::exception& error) {
        text = *error.what() ? error.what() : text;
    } catch (...) {
    }
    {
        std::lock_guard lock(uncaught_mutex);
        if (uncaught_text.empty())
            uncaught_text = text;
    }
    for (;;)
        std::this_thread::sleep_for(std::chrono::hours(1));
}

std::string uncaught()
{
    std::lock_guard lock(uncaught_mutex);
    return uncaught_text;
}

class Watchdog
{
public:
    /// After SIGINT or SIGTERM, which must have Python handlers, the process has `grace` seconds.
    explicit Watchdog(double grace) : d_grace(grace)
    {
        signalled = false;
        for (int number : {SIGINT, SIGTERM})
            next_handler = std::signal(number, on_signal);
        d_thread = std::thread(&Watchdog::watch, this);
    }

    ~Watchdog() { close(); }

    void close()
    {
        {
            std::lock_guard lock(d_mutex);
            d_closed = true;
        }
        d_changed.notify_all();
        if (d_thread.joinable()) {
            d_thread.join();
            if (std::get_terminate() == on_terminate)
                std::set_terminate(d_other_terminate);
        }
    }

    /// A limit beside the grace, from now. It replaces the last one.
    void allow(double seconds)
    {
        std::lock_guard lock(d_mutex);
        d_left = seconds;
    }

    /// The report goes to `descriptor`, and the message to standard error.
    void set_last_words(int status, int descriptor, std::string report, std::string message)
    {
        std::lock_guard lock(d_mutex);
        take_over_terminate();
        d_status = status;
        d_descriptor = descriptor;
        d_report = std::move(report);
        d_message = std::move(message);
    }

private:
    /// Each new top block installs GNU Radio's handler, which aborts.
    void take_over_terminate()
    {
        if (d_closed)
            return;
        if (const auto other = std::set_terminate(on_terminate); other != on_terminate)
            d_other_terminate = other;
    }

    void watch()
    {
        std::unique_lock lock(d_mutex);
        for (auto last = Clock::now(); d_left > 0 && d_grace > 0;) {
            if (d_changed.wait_for(lock, poll, [this] { return d_closed; }))
                return;
            const auto now = Clock::now();
            const double step =
                std::min(std::chrono::duration<double>(now - last).count(), longest_step);
            last = now;
            d_left -= step;
            d_grace -= signalled || !uncaught().empty() ? step : 0;
            take_over_terminate();
        }
        if (const auto text = uncaught();
            !text.empty() && !d_message.empty() && d_message.find(text) == std::string::npos)
            d_message.insert(d_message.size() - 1, " (" + text + ")");
        // Either may be a pipe that has stalled.
        std::thread(say, 2, d_message).detach();
        std::thread(say, d_descriptor, d_report).detach();
        std::this_thread::sleep_for(2 * poll);
        std::_Exit(d_status);
    }

    static void say(int descriptor, const std::string& text)
    {
        [[maybe_unused]] const auto written = write(descriptor, text.data(), unsigned(text.size()));
    }

    double d_grace, d_left = never;
    int d_status = 1, d_descriptor = 1;
    std::string d_report, d_message;
    bool d_closed = false;
    std::terminate_handler d_other_terminate = nullptr;
    std::mutex d_mutex;
    std::condition_variable d_changed;
    std::thread d_thread;
};

} // namespace

void bind_watchdog(py::module_& module)
{
    bind<Watchdog>(module, "Watchdog")
        .def(py::init<double>())
        .def("close", &Watchdog::close)
        .def("uncaught", [](const Watchdog&) { return py::bytes(uncaught()); })
        .def("allow", &Watchdog::allow)
        .def("set_last_words", &Watchdog::set_last_words);
}

} // namespace gr::ncgfdm
