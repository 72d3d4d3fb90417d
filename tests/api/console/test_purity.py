from playwright.sync_api import expect


def test_an_operator_sets_a_limit_and_switches_purity_control_on(open_console):
    page = open_console("purity", role="operator")
    expect(page.locator(".plot").last).to_contain_text("Estimate")  # until then the page is busy
    page.get_by_role("button", name="Limits…").click()
    page.get_by_label("Least purity of S1").fill("0,93")
    page.get_by_role("button", name="Apply").click()
    expect(page.get_by_text("S1 0.93,")).to_be_visible()
    page.get_by_role("button", name="On", exact=True).click()
    page.get_by_role("button", name="Switch on").click()
    expect(page.get_by_text("Distance from it")).to_be_visible()
    expect(page.get_by_role("cell", name="Heater")).to_be_visible()
    expect(page.locator(".plot").first).to_contain_text("Predicted")
    page.get_by_role("link", name="Overview").click()
    expect(page.locator('[data-product="S1"]')).to_contain_text("limit 0.93")
