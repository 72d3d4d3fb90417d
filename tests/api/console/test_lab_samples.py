import re

from playwright.sync_api import expect

from tests.support import wait_until


def test_an_operator_enters_imports_and_withdraws_samples(open_console, demo):
    wait_until(lambda: demo.service.supervisor.snapshot.scan > 12, 60)
    ethanol, butanol = demo.simulation.simulated.draw_samples(["S1", "B"])
    page = open_console("samples", role="operator", timezone_id="UTC")
    open_console.tolerate("a status of 422")

    page.get_by_label("Drawn at").fill(f"{ethanol.drawn:%FT%T}".removesuffix(":00"))
    page.get_by_label("Stream").select_option("S1")
    page.get_by_label("Label").fill("<i>vial 7</i>")
    page.get_by_label("ethanol", exact=True).fill("940")
    page.get_by_role("button", name="Add sample").click()
    expect(page.get_by_role("alert").filter(has_text="add up to 940")).to_be_visible()
    typed = f"{100 * ethanol.fractions['ethanol']:.2f}".replace(".", ",")
    page.get_by_label("ethanol", exact=True).fill(typed)
    page.get_by_role("button", name="Add sample").click()
    row = page.get_by_role("row").filter(has_text="<i>vial 7</i>")
    expect(row).to_contain_text(re.compile(r"0\.9\d{3} ± 0\.0\d{3}Used"))
    expect(page.get_by_role("img", name="Parity plot")).to_contain_text("Analysis")
    expect(page.get_by_role("cell", name="1 of 1")).to_be_visible()

    page.get_by_role("button", name="Import a file").click()
    content = f"time;stream;butanol\n{butanol.drawn:%d.%m.%Y %T};B;61,5\n".encode()
    upload = {"name": "gc.csv", "mimeType": "text/csv", "buffer": content}
    page.get_by_label("File", exact=True).set_input_files(upload)
    page.get_by_role("button", name="Import", exact=True).click()
    expect(page.get_by_role("dialog")).to_contain_text("by mole or by mass")
    page.get_by_label("Basis").select_option("mole")
    page.get_by_role("button", name="Check without storing").click()
    expect(page.get_by_role("dialog")).to_contain_text("B  1-butanol 0.6150")
    expect(page.get_by_role("dialog")).to_contain_text("Import would add 1 samples")
    page.get_by_role("button", name="Import", exact=True).click()
    outlier = page.get_by_role("row").filter(has_text="1-butanol 0.6150")
    expect(outlier).to_contain_text("Outlier")
    expect(page.get_by_label("How the file was read")).to_contain_text("gc.csv")

    outlier.get_by_role("button", name="Withdraw").click()
    page.get_by_label("Reason").fill("the wrong vial")
    page.get_by_role("dialog").get_by_role("button", name="Withdraw").click()
    expect(outlier).to_contain_text("Withdrawn")
    with page.expect_download() as saved:
        page.get_by_role("button", name="Report").click()
    assert "vial 7" in saved.value.path().read_text(encoding="utf-8")
