// SPDX-License-Identifier: GPL-3.0-or-later
// A SoapySDR radio whose air is a file of cf32 samples, so that the real gr-soapy and gr-uhd
// blocks can be driven with no hardware. It keeps time by the wall clock.
//
// Device arguments, after driver=virtual:
// clang-format off
//   air=PATH      what is transmitted is added to it, and the receiver reads it from its start
//   log=PATH      a line for each setting, start and stop, timed burst and end of burst
//   hackrf=1      8 bits that wrap, whole buffers only, the first four lost, and a DC spike
//   queue=N       N samples wait to be sent, and stopping discards them; 19 buffers for hackrf=1
//   rtl=1         an RTL-SDR's rates, and an AGC that starts on
//   rate_step=HZ  the rate granted is a multiple of this
//   overflow=N    1000 samples are lost after the first N
//   bus=SHARE     with no word of it, samples pass at only this share of the rate
//   stall=MS      after `after=N` samples, one write takes so much longer
//   fault=KIND    setup or activate throws. Or after `after=N` samples: error, timeout, stuck or throw
//   underflow=N   one is reported for each N samples sent
//   late=1        each timed burst is reported as late
//   buffer=N      a queue that fills at once, plays by the clock, and is discarded by stopping
//   model=NAME    the hardware's name. B200 has its gains and its clock, Pluto its parts and
//                 filters, and bladeRF a gain range that ends at 30 dB above 3 GHz
//   dsp=1         a mixer after the oscillator, as a USRP has
//   widest=HZ     the widest filter
//   channels=2    a second channel, whose air is PATH2 and whose lines of the log end in 2: gain2.
//                 model=B210 has two, and a clock. As UHD has it, that is chosen again when a
//                 stream opens and is halved by two channels, they must start at a time, an
//                 untimed burst's second channel lags, and three chains are refused.
//                 model=LimeSDR has two, and LimeSuite's way of tuning them one after the other
//   halt=1        the stream stops at its overflow, until it is started again
// clang-format on
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <complex>
#include <deque>
#include <fstream>
#include <mutex>
#include <set>
#include <thread>
#include <utility>

namespace
{

using Sample = std::complex<float>;
using Clock = std::chrono::steady_clock;
using SoapySDR::Kwargs;
using SoapySDR::Stream;
using Names = std::vector<std::string>;

constexpr size_t hackrf_buffer = 131072, hackrf_lost_buffers = 4, overflow_samples = 1000;
constexpr size_t untimed_lag = 500;

float wrapped_to_8_bits(float value) { return int8_t(int(value * 127)) / 127.0f; }

class VirtualRadio : public SoapySDR::Device
{
public:
    explicit VirtualRadio(Kwargs arguments)
        : d_air(arguments["air"]), d_log(arguments["log"], std::ios::app),
          d_hackrf(arguments["hackrf"] == "1"), d_rtl(arguments["rtl"] == "1"),
          d_queue(std::max<size_t>(std::atoll(arguments["queue"].c_str()),
                                   d_hackrf * 19 * hackrf_buffer)),
          d_rate_step(std::atof(arguments["rate_step"].c_str())),
          d_overflow_at(std::atoll(arguments["overflow"].c_str())), d_model(arguments["model"]),
          d_fault(arguments["fault"]), d_fault_at(std::atoll(arguments["after"].c_str())),
          d_underflow_every(std::atoll(arguments["underflow"].c_str())),
          d_buffer(std::atoll(arguments["buffer"].c_str())), d_late(arguments["late"] == "1"),
          d_has_dsp(arguments["dsp"] == "1"),
          d_bus(arguments["bus"].empty() ? 1 : std::stod(arguments["bus"])),
          d_stall_ms(std::atoll(arguments["stall"].c_str())),
          d_widest(std::atof(arguments["widest"].c_str())), d_halts(arguments["halt"] == "1"),
          d_b210(d_model == "B210"), d_lime(d_model == "LimeSDR"),
          d_channels(d_b210 || d_lime || arguments["channels"] == "2" ? 2 : 1)
    {
        for (Channel& channel : d_channels)
            channel.agc = d_rtl;
        note("opened", 1);
        if (d_b210 && arguments.count("master_clock_rate"))
            setMasterClockRate(std::stod(arguments["master_clock_rate"]));
    }

    std::string getDriverKey() const override { return "virtual"; }
    std::string getHardwareKey() const override { return d_model.empty() ? "virtual" : d_model; }
    Kwargs getHardwareInfo() const override { return {{"serial", "1"}, {"name", ""}}; }
    size_t getNumChannels(int) const override { return d_channels.size(); }

    bool hasHardwareTime(const std::string&) const override { return d_b210; }
    long long getHardwareTime(const std::string&) const override
    {
        return d_b210 ? std::chrono::nanoseconds(Clock::now() - d_switched_on).count() : 0;
    }

    Names listAntennas(int direction, size_t) const override
    {
        if (d_model == "Pluto")
            return {direction == SOAPY_SDR_TX ? "A" : "A_BALANCED"};
        return {"TX/RX", "RX2"};
    }
    std::string getAntenna(int, size_t i) const override { return d_channels.at(i).antenna; }
    void setAntenna(int, size_t i, const std::string& name) override
    {
        note("antenna", d_channels.at(i).antenna = name, i);
    }

    bool hasGainMode(int, size_t) const override { return d_rtl; }
    bool getGainMode(int, size_t i) const override { return d_channels.at(i).agc; }
    void setGainMode(int, size_t i, bool automatic) override
    {
        note("agc", d_channels.at(i).agc = automatic, i);
    }

    Names listGains(int direction, size_t) const override
    {
        if (d_lime)
            return direction == SOAPY_SDR_TX ? Names{"PAD", "IAMP"} : Names{"TIA", "LNA", "PGA"};
        return d_model.empty() ? Names{"VGA", "LNA", "AMP"} : Names{"PGA"};
    }
    SoapySDR::Range getGainRange(int, size_t, const std::string& name) const override
    {
        if (d_model == "bladeRF")
            return {0, d_channels[0].frequency > 3e9 ? 30.0 : 60.0};
        if (!d_model.empty())
            return {0, d_model == "Pluto" ? 89 : 89.75};
        return {0, name == "AMP" ? 14.0 : 47.0};
    }
    double getGain(int, size_t i, const std::string& name) const override
    {
        const auto& gains = d_channels.at(i).gains;
        return gains.count(name) ? gains.at(name) : 0;
    }
    void setGain(int direction, size_t i, const std::string& name, double gain) override
    {
        d_channels.at(i).gains[name] = d_channels.at(i).agc ? 0 : gain;
        note("gain", Device::getGain(direction, i), i);
    }

    Names listFrequencies(int, size_t) const override
    {
        return d_has_dsp || d_lime ? Names{"RF", "BB"} : Names{"RF"};
    }
    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string& name) const override
    {
        return {name == "RF" ? SoapySDR::Range(1e6, 6e9) : SoapySDR::Range(-30e6, 30e6)};
    }
    double getFrequency(int direction, size_t i, const std::string& name) const override
    {
        return name == "RF" ? d_channels.at(i).frequency : d_channels.at(i).dsp_hz[direction];
    }
    void setFrequency(int direction, size_t i, const std::string& name, double hertz,
                      const Kwargs&) override
    {
        if (name == "RF")
            note("frequency", d_channels.at(i).frequency = std::clamp(hertz, 1e6, 6e9), i);
        else
            note("mixer", d_channels.at(i).dsp_hz[direction] = hertz, i);
    }
    double getFrequency(int direction, size_t i) const override
    {
        return d_lime ? d_channels.at(i).asked_hz : Device::getFrequency(direction, i);
    }
    void setFrequency(int direction, size_t i, double hertz, const Kwargs& arguments) override
    {
        if (!d_lime)
            return Device::setFrequency(direction, i, hertz, arguments);
        d_channels.at(i).asked_hz = hertz;
        const double other_hz = d_channels[1 - i].asked_hz, step = std::abs(hertz - other_hz);
        const bool is_bridged = other_hz && step > 0.1 && step < 31 * d_rate;
        const double oscillator_hz = is_bridged ? (hertz + other_hz) / 2 : hertz;
        for (const size_t each : {0, 1}) {
            setFrequency(direction, each, "RF", oscillator_hz, {});
            if (is_bridged || (each == i && d_is_bridged))
                setFrequency(direction, each, "BB", d_channels[each].asked_hz - oscillator_hz, {});
        }
        d_is_bridged = is_bridged;
    }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override
    {
        return d_rtl ? SoapySDR::RangeList{{225001, 300000}, {900001, 3.2e6}}
                     : SoapySDR::RangeList{{65e3, d_model.empty() ? 20e6 : 61.44e6}};
    }
    double getSampleRate(int, size_t) const override { return d_rate; }
    void setSampleRate(int, size_t i, double rate) override
    {
        d_rate = d_rate_step ? d_rate_step * std::round(rate / d_rate_step) : rate;
        if (i)
            note("rate", d_rate, i);
        if ((d_model == "B200" || d_b210) && !d_clock_is_set)
            d_clock = automatic_clock(1);
    }
    double getMasterClockRate() const override { return d_clock; }
    void setMasterClockRate(double hertz) override { d_clock_is_set = true, set_clock(hertz); }

    SoapySDR::RangeList getBandwidthRange(int, size_t) const override
    {
        if (d_model.empty() && !d_widest)
            return {};
        return {{2e5, d_widest ? d_widest : d_model == "Pluto" ? 10e6 : 56e6}};
    }
    double getBandwidth(int direction, size_t i) const override
    {
        return d_channels.at(i).filters[direction];
    }
    void setBandwidth(int direction, size_t i, double hertz) override
    {
        hertz = d_channels.at(i).filters[direction] = d_widest ? std::min(hertz, d_widest) : hertz;
        note(direction == SOAPY_SDR_TX ? "tx_filter" : "rx_filter", hertz, i);
    }

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    size_t getStreamMTU(Stream*) const override { return hackrf_buffer; }
    Stream* setupStream(int direction, const std::string&, const std::vector<size_t>& channels,
                        const Kwargs&) override
    {
        const size_t count = std::max<size_t>(channels.size(), 1);
        if (d_b210 && !d_clock_is_set)
            set_clock(automatic_clock(count));
        if (d_b210 && d_clock > 61.44e6 / count)
            throw std::runtime_error("master clock rate exceeds maximum possible");
        const std::lock_guard lock(d_mutex);
        if (d_b210 && d_open.count(&d_active[!direction]) && count != d_streamed[!direction])
            throw std::runtime_error("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible");
        if (d_fault == "setup" || !d_open.insert(&d_active[direction]).second)
            throw std::runtime_error("Device or resource busy");
        d_streamed[direction] = count;
        return reinterpret_cast<Stream*>(&d_active[direction]);
    }
    void closeStream(Stream* stream) override
    {
        const std::lock_guard lock(d_mutex);
        d_open.erase(stream);
    }
    int activateStream(Stream* stream, int flags, long long, size_t) override
    {
        const bool receives = stream == reinterpret_cast<Stream*>(&d_active[SOAPY_SDR_RX]);
        if (d_b210 && receives && d_streamed[SOAPY_SDR_RX] > 1 && !(flags & SOAPY_SDR_HAS_TIME))
            throw std::runtime_error("stream now on multiple channels will fail to time align");
        if (d_fault == "activate")
            throw std::runtime_error("Cannot start");
        *reinterpret_cast<std::atomic<bool>*>(stream) = true;
        d_due[receives] = {};
        note("active", 1);
        return 0;
    }
    int deactivateStream(Stream* stream, int, long long) override
    {
        *reinterpret_cast<std::atomic<bool>*>(stream) = false;
        note("active", 0);
        if (!d_active[SOAPY_SDR_TX])
            for (Channel& channel : d_channels)
                channel.waiting.clear();
        return 0;
    }

    int readStreamStatus(Stream*, size_t& channels, int& flags, long long&, long wait_us) override
    {
        flags = 0; // each channel reports each fault
        if (d_underflows)
            return channels = 1 << d_underflows-- % d_streamed[SOAPY_SDR_TX], SOAPY_SDR_UNDERFLOW;
        if (d_late_bursts)
            return channels = 1 << d_late_bursts-- % d_streamed[SOAPY_SDR_TX], SOAPY_SDR_TIME_ERROR;
        std::this_thread::sleep_for(std::chrono::microseconds(wait_us / 10));
        return SOAPY_SDR_TIMEOUT;
    }

    int writeStream(Stream*, const void* const* buffers, size_t count, int& flags,
                    long long time_ns, long wait_us) override
    {
        if (const int error = fault(wait_us))
            return error;
        const size_t streamed = d_streamed[SOAPY_SDR_TX];
        auto& waiting = d_channels[0].waiting;
        if (flags & SOAPY_SDR_HAS_TIME)
            note("time_ns", time_ns), d_late_bursts += d_late * streamed;
        if (d_b210 && count && !std::exchange(d_is_in_burst, true)) {
            if (flags & SOAPY_SDR_HAS_TIME)
                note("burst_ns", time_ns), note("ahead_ns", time_ns - getHardwareTime(""));
            else if (streamed > 1)
                d_channels[1].waiting.resize(d_channels[1].waiting.size() + untimed_lag);
        }
        for (size_t n = d_underflow_every; n && d_reported + n <= d_moved + count; d_reported += n)
            d_underflows += streamed, note("underflow", d_reported + n);
        if (d_stall_ms && d_moved >= d_fault_at)
            std::this_thread::sleep_for(std::chrono::milliseconds(std::exchange(d_stall_ms, 0)));
        if (d_buffer) {
            const size_t taken = enqueue(buffers, count);
            d_moved += taken;
            return taken;
        }
        d_moved += count;
        take(buffers, count);
        const size_t due = waiting.size() - std::min(waiting.size(), d_queue);
        const size_t ready = d_queue ? due / hackrf_buffer * hackrf_buffer : due;
        for (size_t i = 0; d_hackrf && i < ready; i++) {
            const Sample x = d_sent + i < hackrf_lost_buffers * hackrf_buffer ? 0 : waiting[i];
            waiting[i] = {wrapped_to_8_bits(x.real()), wrapped_to_8_bits(x.imag())};
        }
        radiate(ready);
        if (count && flags & SOAPY_SDR_END_BURST)
            note("end_of_burst", d_sent), d_is_in_burst = false;
        keep_time(d_due[SOAPY_SDR_TX], count);
        return count;
    }

    int readStream(Stream*, void* const* buffers, size_t count, int& flags, long long&,
                   long wait_us) override
    {
        flags = 0;
        if (!d_active[SOAPY_SDR_RX] && d_fault != "throw")
            return SOAPY_SDR_TIMEOUT;
        if (const int error = fault(wait_us))
            return error;
        count = std::min(count, hackrf_buffer / 4);
        if (d_overflow_at && d_read >= d_overflow_at) {
            d_overflow_at = 0, d_read += overflow_samples;
            d_active[SOAPY_SDR_RX] = !d_halts;
            return SOAPY_SDR_OVERFLOW;
        }
        size_t longest = 0;
        for (size_t i = 0; i < d_streamed[SOAPY_SDR_RX]; i++) {
            std::fill_n(static_cast<Sample*>(buffers[i]), count, Sample{});
            std::ifstream air(of_channel(d_air, i), std::ios::binary);
            air.seekg(d_read * sizeof(Sample))
                .read(static_cast<char*>(buffers[i]), count * sizeof(Sample));
            longest = std::max(longest, air.gcount() / sizeof(Sample));
        }
        d_read += longest;
        Sample* samples = static_cast<Sample*>(buffers[0]);
        for (size_t i = 0; d_hackrf && i < count; i++) {
            const Sample x = 0.7f * samples[i] + Sample(0.14f, -0.1f);
            samples[i] = {std::round(x.real() * 127) / 127, std::round(x.imag() * 127) / 127};
        }
        d_moved += count;
        keep_time(d_due[SOAPY_SDR_RX], count);
        return count;
    }

private:
    struct Channel {
        std::string antenna = "TX/RX";
        bool agc = false;
        double frequency = 1e6, asked_hz = 0, filters[2] = {}, dsp_hz[2] = {};
        std::map<std::string, double> gains;
        std::deque<Sample> waiting;
    };

    static std::string of_channel(const std::string& name, size_t i)
    {
        return i ? name + "2" : name;
    }

    /// The rate times a power of two, but not times two, within what the channels leave of 61.44
    /// MHz.
    double automatic_clock(size_t channels) const
    {
        double clock = d_rate;
        while (2 * clock <= (d_b210 ? 61.44e6 / channels : 30.72e6))
            clock *= 2;
        return d_b210 && clock == 2 * d_rate ? d_rate : clock;
    }

    void set_clock(double hertz)
    {
        if (d_b210 && hertz == d_clock)
            return;
        for (Channel& channel : d_channels)
            channel.filters[0] = channel.filters[1] = 56e6;
        note("clock", d_clock = hertz);
    }

    void take(const void* const* buffers, size_t count)
    {
        for (size_t i = 0; i < d_streamed[SOAPY_SDR_TX]; i++) {
            const Sample* samples = static_cast<const Sample*>(buffers[i]);
            d_channels[i].waiting.insert(d_channels[i].waiting.end(), samples, samples + count);
        }
    }

    int fault(long wait_us)
    {
        if (d_fault.empty() || d_moved < d_fault_at)
            return 0;
        if (d_fault == "error")
            return SOAPY_SDR_STREAM_ERROR;
        if (d_fault == "throw")
            throw std::runtime_error("LIBUSB_ERROR_NO_DEVICE");
        std::this_thread::sleep_for(d_fault == "stuck" ? std::chrono::hours(1)
                                                       : std::chrono::microseconds(wait_us));
        return SOAPY_SDR_TIMEOUT;
    }

    void radiate(size_t count)
    {
        for (size_t i = 0; i < d_streamed[SOAPY_SDR_TX]; i++) {
            auto& waiting = d_channels[i].waiting;
            const std::vector<Sample> samples(waiting.begin(), waiting.begin() + count);
            std::ofstream(of_channel(d_air, i), std::ios::binary | std::ios::app)
                .write(reinterpret_cast<const char*>(samples.data()), count * sizeof(Sample));
            waiting.erase(waiting.begin(), waiting.begin() + count);
        }
        d_sent += count;
    }

    size_t enqueue(const void* const* buffers, size_t count)
    {
        const auto& waiting = d_channels[0].waiting;
        if (waiting.size() + count > d_buffer)
            std::this_thread::sleep_for(std::chrono::milliseconds(5));
        const auto now = Clock::now();
        auto& then = d_due[SOAPY_SDR_TX];
        const double due = std::chrono::duration<double>(now - then).count() * d_rate;
        then = now;
        radiate(std::min<double>(due, waiting.size()));
        count = std::min(count, d_buffer - waiting.size());
        take(buffers, count);
        return count;
    }

    template <class T>
    void note(const char* name, const T& value, size_t channel = 0)
    {
        const std::lock_guard lock(d_mutex);
        d_log << std::fixed << of_channel(name, channel) << ' ' << value << std::endl;
    }

    /// It makes up the time that a busy machine has cost it, as a radio with a long queue does.
    void keep_time(Clock::time_point& due, size_t samples)
    {
        due = (due == Clock::time_point() ? Clock::now() : due) +
              std::chrono::nanoseconds(int64_t(1e9 * samples / (d_bus * d_rate)));
        std::this_thread::sleep_until(due);
    }

    std::string d_air;
    std::ofstream d_log;
    bool d_hackrf, d_rtl;
    std::atomic<bool> d_active[2] = {};
    size_t d_queue;
    double d_rate_step, d_rate = 1e6;
    size_t d_overflow_at, d_sent = 0, d_read = 0;
    std::string d_model, d_fault;
    size_t d_fault_at, d_underflow_every, d_buffer, d_moved = 0, d_reported = 0;
    bool d_late, d_has_dsp, d_clock_is_set = false;
    double d_bus;
    long d_stall_ms;
    double d_widest, d_clock = 0;
    bool d_halts, d_b210, d_lime, d_is_bridged = false, d_is_in_burst = false;
    std::vector<Channel> d_channels;
    size_t d_streamed[2] = {1, 1};
    const Clock::time_point d_switched_on = Clock::now() - std::chrono::hours(1);
    std::atomic<int> d_underflows{0}, d_late_bursts{0};
    std::mutex d_mutex;
    std::set<void*> d_open;
    Clock::time_point d_due[2];
};

SoapySDR::KwargsList find(const Kwargs& arguments)
{
    if (!arguments.count("driver")) // a search for any radio
        return {{{"driver", "virtual"}}};
    const bool asked_for = arguments.at("driver") == "virtual";
    return asked_for ? SoapySDR::KwargsList{arguments} : SoapySDR::KwargsList{};
}

SoapySDR::Device* make(const Kwargs& arguments) { return new VirtualRadio(arguments); }

const SoapySDR::Registry registry("virtual", find, make, SOAPY_SDR_ABI_VERSION);

} // namespace
