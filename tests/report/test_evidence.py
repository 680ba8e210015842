"""What a report says to support its verdict, and what a folder of results may replace."""

import json
import os
import re
import shutil
import subprocess
import time

import numpy as np
import pytest
from gridbound.data import InputError, load_case
from gridbound.hybrid import solve, verify
from gridbound.physics import evaluate
from gridbound.report import figures, folder, html_report, load_result, save_result
from gridbound.report.swaps import swaps


def test_each_outage_has_the_worst_loading_of_a_dc_flow_by_hand():
    case = load_case("garver6", security="n-1")
    checked = verify(case, "n2-6=4, n3-5=2, n3-6=1, n4-6=3", time_limit=0)
    lines, buses = case.corridors, case.buses
    circuits = lines["existing"] + checked.tables["corridors"].set_index("corridor")["new_circuits"]
    incidence = np.array(
        [(buses.index == a) * 1.0 - (buses.index == b) for a, b in zip(lines.from_bus, lines.to_bus, strict=True)]
    )
    outages = checked.tables["outages"].set_index("outage")
    assert list(outages.index) == list(lines.index[circuits > 0])
    for lost, row in outages.iterrows():
        left = (circuits - (lines.index == lost)).to_numpy()
        laplacian = incidence.T @ ((left / lines.reactance_pu.to_numpy())[:, None] * incidence)
        angle = np.linalg.pinv(laplacian) @ (buses.gen_fixed_mw.fillna(0) - buses.demand_mw)
        loading = np.abs(incidence @ angle) / lines.reactance_pu / lines.capacity_mw * (left > 0)
        assert (row.loading, loading[row.worst_corridor]) == pytest.approx((loading.max(), loading.max()))
    assert "outages" in figures(checked)
    assert "under the loss of any one circuit (n-1)</h2>" in html_report(checked)


def test_expansion_shows_why_the_money_is_spent():
    result = solve("city43")
    needs = result.tables["needs"]
    assert set(needs.element[needs.need == "unserved load"]) == {f"bus {bus}" for bus in range(38, 44)}
    assert result.facts["unserved_load_before_kw"] == result.case.buses.p_kw[-6:].sum()
    page = html_report(result)
    assert all(text in page for text in ("overloaded substation", "8MVA to 10MVA", "46: 5MVA</text>"))


def test_the_verdict_says_which_limits_there_are():
    assert "The case sets no voltage limits and no branch ratings." in html_report(
        verify("grainger9", "nothing", time_limit=0)
    )


def test_the_network_is_radial_after_each_swap():
    result = solve("baranwu33")
    table = swaps(result.case, result.case.branches["closed"], result.tables["branches"]["closed"])
    closed = result.case.branches["closed"].copy()
    assert len(table) == 4
    for close, open_ in table.itertuples(index=False):
        closed[close.split()[0]], closed[open_.split()[0]] = 1, 0
        assert evaluate(result.case, closed.reset_index()).objective is not None


@pytest.fixture(scope="module")
def solved():
    return solve("garver6")


@pytest.mark.parametrize("name", ["plan.csv", "result.json", "report.html"])
def test_a_file_of_the_user_is_never_replaced(name, solved, tmp_path):
    (tmp_path / name).write_text("corridor,new_circuits\n9,4\n")
    with pytest.raises(InputError, match="did not write"):
        save_result(solved, tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "corridor,new_circuits\n9,4\n")]


@pytest.mark.parametrize("name", ["plan.csv", "report.html"])
def test_an_edited_file_has_become_the_users(name, solved, tmp_path):
    save_result(solved, tmp_path)
    save_result(solved, tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes() + b"1,1,2,1\n")
    with pytest.raises(InputError, match="did not write"):
        save_result(solved, tmp_path)


@pytest.mark.parametrize("name", ["solved", "verified"])
def test_a_released_folder_may_be_written_again(name, solved, inputs, tmp_path):
    shutil.copytree(inputs / "release_baa34d7" / name, tmp_path / name)
    save_result(solved, tmp_path / name)
    assert load_result(tmp_path / name).objective == 200


def test_no_file_of_another_kind_of_run_stays(solved, tmp_path):
    save_result(solved, tmp_path)
    save_result(verify("garver6", "run,corridor,n\n1,9,4\n2,9,3\n"), tmp_path)
    assert not (tmp_path / "plan.csv").exists()
    save_result(solved, tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["plan.csv", "report.html", "result.json"]


def test_a_running_solve_keeps_its_plan_and_no_earlier_report(solved, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_FIRST_CHECKPOINT_S", 0.01)
    save_result(solved, tmp_path)
    with folder.plans_kept(tmp_path) as on_plan:
        on_plan(solved.plan.assign(new_circuits=4), 320.0)
        deadline = time.monotonic() + 60
        while evaluate("garver6", tmp_path).objective != 320 and time.monotonic() < deadline:
            time.sleep(0.01)
    assert evaluate("garver6", tmp_path).objective == 320 and not (tmp_path / "report.html").exists()
    with pytest.raises(InputError, match="has not ended"):
        load_result(tmp_path)
    save_result(solved, tmp_path)


_MEASURE = """<iframe src="report.html" width="%d" height="900" onload="
const page = this.contentDocument, root = page.documentElement, outside = [];
for (const svg of page.querySelectorAll('svg')) {
  const frame = svg.getBoundingClientRect();
  for (const text of svg.querySelectorAll('text')) {
    const box = text.getBoundingClientRect();
    if (box.left < frame.left - 1 || box.right > frame.right + 1) outside.push(text.textContent);
  }
}
document.title = JSON.stringify([root.scrollWidth - root.clientWidth, page.querySelectorAll('svg').length, outside]);
"></iframe>"""


@pytest.mark.parametrize("width", [380, 1300])
def test_a_browser_shows_the_whole_report(width, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no Chromium is installed")
    save_result(solve("city43"), tmp_path)
    (tmp_path / "frame.html").write_text(_MEASURE % width)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --dump-dom"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files"
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        *as_root,
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "frame.html").as_uri(),
    ]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert json.loads(re.search("<title>(.*)</title>", page)[1]) == [0, 4, []]
