from datetime import timedelta

import numpy as np
import pytest

from kaibel.estimator.estimator import Estimator
from kaibel.estimator.offline.calibrated_file import calibrated_text
from kaibel.estimator.offline.calibration import Fit
from kaibel.estimator.offline.validation import measured_purity
from kaibel.history.files.sample_file import read_sample_file, sample_csv
from kaibel.history.lab_samples import StoredSample
from kaibel.plant.errors import InputError
from kaibel.plant.rig import load_rig, override_rig, parse_rig, shipped_rig_text
from kaibel.plant.rig.schema.estimator import Calibration
from kaibel.sim.instruments.chromatograph import chromatogram
from tests.estimator.replay import follow, purities, worst_rms
from tests.estimator.run_files import START, run, write


@pytest.fixture(scope="module")
def lab(rig, recording, tmp_path_factory):
    """A rig file, the first 40 minutes of the recording, and two rounds of samples."""
    directory, random = tmp_path_factory.mktemp("lab"), np.random.default_rng(0)
    (directory / "rig.toml").write_text(shipped_rig_text(), encoding="utf-8")
    write(directory / "run.csv", recording, 480)
    samples = [
        chromatogram(rig, START + timedelta(seconds=5 * row), product, fractions, random)
        for row in (200, 450)
        for product, fractions in zip(rig.products, recording.products[row], strict=True)
    ]
    (directory / "gc.csv").write_bytes(sample_csv(rig, (StoredSample(s, START) for s in samples)))
    return directory


@pytest.fixture(scope="module")
def printed(lab):
    return run("calibrate", lab / "run.csv", "--samples", lab / "gc.csv", "--rig", lab).stdout


def test_the_new_rig_file_estimates_later_data_within_0_002(lab, printed, recording):
    new = lab / "rig.calibrated.toml"
    assert (lab / "rig.toml").read_text(encoding="utf-8") == shipped_rig_text()
    results = follow(Estimator(load_rig(new)), recording, slice(480, None))
    assert worst_rms((purities(results) - recording.purities[480:])[60:]) < 0.002
    assert purities(results, "_sd")[-1].max() < 0.0025


def test_the_new_rig_file_limits_what_the_back_off_may_cost(lab, printed):
    assert load_rig(lab).purity_control.back_off_cost is None
    assert load_rig(lab / "rig.calibrated.toml").purity_control.back_off_cost == 0.03


def test_it_gives_intervals_that_hold_and_names_what_is_not_determined(printed, recording):
    rows = {line.split()[0]: line.split() for line in printed.splitlines() if "±" in line}
    held = [
        abs(float(rows[f"offset.{tag}"][3]) - bias_k) < float(rows[f"offset.{tag}"][4][1:])
        for tag, bias_k in recording.bias_k.items()
    ]
    assert np.mean(held) > 0.8
    assert {"heat_loss", "split.vapour_split", "efficiency.top", "holdup.top"} < rows.keys()
    assert "From 0.7 h of data and 8 samples" in printed
    assert "holdup.condenser" in printed.partition("cannot determine:")[2]


def test_it_refuses_to_lose_a_file_or_to_fit_to_nothing(lab, printed, recording, tmp_path):
    short, new = write(tmp_path / "short.csv", recording, 4), tmp_path / "new.toml"
    cases = {
        "exists already": [short],
        "is an input too": [short, "-o", lab / "rig.toml", "--overwrite"],
        "overlaps": [short, short, "-o", new],
        "no sample was drawn during the run": [short, "-o", new, "--samples", lab / "gc.csv"],
        "at least 15 minutes": [short, "-o", new],
    }
    for message, arguments in cases.items():
        with pytest.raises(InputError, match=message):
            run("calibrate", *arguments, "--rig", lab)
    assert not new.exists()


def test_a_second_calibration_replaces_the_first_and_keeps_what_follows_it(lab, printed):
    text = (lab / "rig.calibrated.toml").read_text(encoding="utf-8")
    text += "\n# Ours\n[estimator.doubt]\nfunnel = 0.02\n"
    again = calibrated_text(text, "rig.toml", Fit(Calibration(), [], 1.0, {}, []))
    assert "# Ours" in again
    estimator = parse_rig(again).estimator
    assert (estimator.calibration.corrections, estimator.doubt.funnel) == ({}, 0.02)


def test_a_calibration_of_another_rig_is_refused(rig):
    changed = override_rig(rig, {"estimator.calibration": {"corrections": {"offset.T03": 0.1}}})
    with pytest.raises(InputError, match=r"no parameter `offset\.T03`"):
        Estimator(changed)


def test_validation_scores_each_sample_before_it_is_used(rig, lab, recording):
    report = lab / "report.html"
    printed = run("validate", lab / "run.csv", "--samples", lab / "gc.csv", "-o", report).stdout
    rows = {line.split()[0]: line.split() for line in printed.splitlines()[1:5]}
    assert [row[1] for row in rows.values()] == ["2"] * 4
    # The first round meets an unaided estimate, so its error is part of the score.
    unaided = purities(follow(Estimator(rig), recording, slice(200)))[-1]
    first = read_sample_file(lab / "gc.csv", rig).samples[:4]
    for row, estimated, sample in zip(rows.values(), unaided, first, strict=True):
        error = abs(estimated - measured_purity(rig, sample))
        assert error / 2**0.5 - 1e-4 < float(row[2]) < 0.005
    assert sum(int(row[4]) for row in rows.values()) >= 7
    assert all(0 < float(row[-1]) < 0.03 for row in rows.values())
    assert "<script src" not in report.read_text(encoding="utf-8").rpartition("</head>")[2]
