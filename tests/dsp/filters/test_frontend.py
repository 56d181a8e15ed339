import numpy as np
import pytest

from ecgmon.dsp.filters import gaps, notch, resample
from ecgmon.dsp.filters.frontend import FrontEnd
from ecgmon.dsp.filters.resample import RateChange, resample_span
from ecgmon.dsp.grid import FLAT, INCOMPLETE, MISSING
from ecgmon.dsp.kernels.jit import kernel

# The stages are subroutines of the front end's kernel, and are called here on their own.
bridge, remove_hum, resample_lead = map(kernel, (gaps.bridge, notch.remove_hum, resample.resample))
RATES = [100, 128, 130.03, 250, 360, 512.5, 1000, 2000]


def tone(hz, fs, seconds=10):
    return np.sin(2 * np.pi * hz * np.arange(int(seconds * fs)) / fs + 0.4)


def beats(times):
    phase = times % 0.9
    waves = [(0.15, 0.2, 0.025), (1.0, 0.36, 0.012), (-0.2, 0.39, 0.012), (0.35, 0.62, 0.04)]
    return sum(size * np.exp(-0.5 * ((phase - at) / width) ** 2) for size, at, width in waves)


def resampled(fs, pieces):
    """Yields each piece's outputs, with the number of the first."""
    change, (lead,) = RateChange(fs), np.zeros(1, resample.STATE)
    taken = first = 0
    for piece in pieces:
        out = np.empty(change.outputs_from(taken + len(piece)) - first, np.float32)
        resample_lead(lead, piece, taken, change.bank, change.step, first, out)
        yield first, out
        taken, first = taken + len(piece), first + len(out)


def notched(signal, fs, mains_hz=None):
    leads, out = np.zeros(1, notch.STATE), signal.copy()
    notch.initialise(leads, fs, mains_hz)
    remove_hum(leads[0], out, 0)
    return out


def bridged(signal):
    """The samples and the status of a lead at 250 Hz."""
    leads, status = np.zeros(1, gaps.STATE), np.zeros(len(signal) // 10, np.uint8)
    gaps.initialise(leads, 250)
    return bridge(leads[0], signal, 0, status, 0), status


@pytest.mark.parametrize("fs", RATES)
def test_resampling_gives_the_tone_at_the_right_times(fs):
    ((_, out),) = resampled(fs, [tone(17, fs)])
    assert len(out) > 2480
    np.testing.assert_allclose(out[30:], tone(17, 250)[30 : len(out)], atol=0.012)


@pytest.mark.parametrize(("fs", "hz"), [(1000, 240), (2000, 510), (512.5, 230)])
def test_resampling_keeps_out_what_would_alias_into_the_qrs_band(fs, hz):
    ((_, out),) = resampled(fs, [tone(hz, fs)])
    assert np.abs(out[30:2400]).max() < 0.005


def test_a_fractional_rate_does_not_drift_in_hours():
    fs = 130.03
    pieces = np.split(np.sin(2 * np.pi * 17 * np.arange(4_000_000) / fs), 8)
    *_, (first, out) = resampled(fs, pieces)
    end = first + len(out)
    expected = np.sin(2 * np.pi * 17 * np.arange(end - 100, end) / 250)
    np.testing.assert_allclose(out[-100:], expected, atol=0.012)


def test_a_span_is_resampled_to_128_hz_and_needs_its_margins():
    signal = tone(9, 250).astype(np.float32)
    out = resample_span(signal, 250, 250 / 128, 1024)
    np.testing.assert_allclose(out, tone(9, 128)[128:1152], atol=0.01)
    with pytest.raises(IndexError):
        resample_span(signal, 2, 250 / 128, 1024)


@pytest.mark.parametrize("fs", [100, 128, 130.03, 250, 1000])
@pytest.mark.parametrize("hz", [50, 60, 50.6, 59.3])
def test_the_notch_finds_the_hum_and_follows_it(fs, hz):
    if abs(hz - fs / 2) < 1 and hz != 50:
        hz = 50  # next to half the rate the notch cannot follow the hum
    assert np.abs(notched(10 * tone(hz, fs), fs)[int(2 * fs) :]).max() < 0.02


def test_a_set_notch_leaves_the_other_frequency():
    assert np.abs(notched(tone(50, 500), 500, 60)[1000:]).max() > 0.95
    assert np.abs(notched(tone(60, 500), 500, 60)[1000:]).max() < 0.01


def test_the_notch_leaves_an_ecg_without_hum_alone():
    ecg = beats(np.arange(5000) / 250) + np.random.default_rng(0).normal(0, 0.005, 5000)
    assert np.abs(notched(ecg, 250) - ecg).max() < 0.03  # of an R wave of 1


def test_baseline_removal_keeps_the_qrs_the_st_level_and_the_t_wave():
    times = np.arange(7500) / 250
    front = FrontEnd(250, 1)
    front.push((beats(times) + 300 + np.sin(2 * np.pi * 0.08 * times))[:, None])
    clean, truth = front.clean.span(450, 7200)[0], beats(times)[450:7200]
    mean_beat, true_beat = (each.reshape(-1, 225).mean(axis=0) for each in (clean, truth))
    assert np.abs(clean - truth).max() < 0.2  # of a wander of 1 mV
    # Sizes are read against the PQ segment, as on paper.
    np.testing.assert_allclose(mean_beat - mean_beat[75], true_beat, atol=0.05)


def test_the_signal_as_known_earlier_ignores_what_came_later():
    signal = beats(np.arange(2500) / 250)[:, None]
    early, late = FrontEnd(250, 1), FrontEnd(250, 1)
    early.push(signal[: early.samples_needed(100)].copy())
    late.push(signal)
    np.testing.assert_array_equal(early.signal(100, 500, 1100), late.signal(100, 500, 1100))


def test_gaps_are_flagged_by_kind_and_bridged_without_a_step():
    signal = 500 + np.random.default_rng(0).normal(0, 0.01, 5000)
    signal[1003] = np.nan
    signal[2000:2200] = np.inf
    signal[2200:] += 40
    signal[3000:3500] = 0
    out, status = bridged(signal)
    assert status[100] == INCOMPLETE
    assert (status[201:220] == MISSING).all()
    assert (status[308:350] == FLAT).all()
    assert not status[np.r_[0:100, 101:200, 220:307, 350:500]].any()
    assert np.abs(out[:3000]).max() < 0.2
    assert abs(out[3500] - out[3499]) < 0.2


def test_a_coarse_converter_is_not_a_flat_lead():
    signal = np.round(20 * beats(np.arange(15000) / 250 / 2))
    _, status = bridged(signal)
    assert not status[25:].any()


@pytest.mark.parametrize("size", [1, 7, 50, 2500])
def test_gaps_on_every_lead_are_measured_however_the_samples_are_cut(size):
    signal = np.random.default_rng(0).normal(0, 1, (2500, 2))
    signal[100:150] = signal[700] = signal[2400:] = np.nan
    signal[1000:1200, 0] = signal[1175:1300, 1] = np.inf
    front = FrontEnd(250, 2)
    for start in range(0, len(signal), size):
        front.push(signal[start : start + size])
    assert front.gaps.take(front.ticks) == (0.2, 0.004, 0.1)


def test_a_rate_that_the_filters_have_no_room_for_is_refused():
    with pytest.raises(ValueError, match="over 2000 Hz"):
        FrontEnd(2001, 1)
