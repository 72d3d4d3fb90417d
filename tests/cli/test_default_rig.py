import json

from kaibel.plant.rig import shipped_rig_text


def test_the_rig_here_is_the_default_and_is_named(run_main, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vmin = ["design", "vmin", "--json"]
    shipped = run_main(*vmin)
    assert shipped.stderr == "Rig: Kaibel pilot column (shipped as `reference`)\n"
    assert "there is no rig.toml here" in run_main("check").stderr

    text = shipped_rig_text("alkanes").replace('\nname = "', '\nname = "Our\\u001b', 1)
    (tmp_path / "rig.toml").write_text(text, encoding="utf-8")
    here = run_main(*vmin)
    assert json.loads(here.stdout)["feed"]["names"][0] == "pentane"
    assert here.stderr.startswith("Rig: Our ")
    assert here.stderr.endswith("(rig.toml)\n")
    assert run_main(*vmin, "--rig", "reference").stdout == shipped.stdout
    without = run_main(*vmin, "--alpha", "6,4,2,1", "--z", ".3,.2,.2,.3")
    assert (without.returncode, without.stderr) == (0, "")


def test_a_broken_rig_here_is_never_replaced_by_the_reference(run_main, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.toml").write_text("format = ", encoding="utf-8")
    monkeypatch.delenv("KAIBEL_URL", raising=False)
    for command in ("steady", "check", "sim", "history info", "experiment list"):
        run = run_main(*command.split())
        assert run.returncode == 2
        assert "rig.toml: is not valid TOML" in run.stderr
