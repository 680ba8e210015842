"""`gridbound model`, as text and as LaTeX."""

import re
import shutil
import subprocess
from pathlib import Path

import pyomo.environ as pyo
import pytest
from gridbound.data import save_case
from gridbound.models import build_model
from gridbound.report.latex import escaped, typeset
from support.cli import HOSTILE_IDS, garver_with_ids, run

EXTENSION = r"""
import pyomo.environ as pyo

def shedding(model, case):
    print("chatter")
    model.shed = pyo.Var(model.buses, bounds=(0, 50), doc="100% of\n  $x_1$ \\input{secret} \x1b[31m")
    model.cap = pyo.Constraint(model.buses, rule=lambda m, i: m.shed[i] <= m.new_circuits["9"])
    model.few = pyo.Constraint(expr=sum(model.build.values()) <= 7)
    model.one_bus = pyo.SOSConstraint(var=model.shed, sos=1, doc="Only one bus sheds")
    model.total_cost.expr += sum(model.shed.values())

def maximising(model, case):
    model.total_cost.sense = pyo.maximize
"""


@pytest.fixture(autouse=True)
def beside_an_extension(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(EXTENSION)


def entries(ran, heading="Sets"):
    """Each family's size and text by its name, from this heading on."""
    assert ran.status == 0, ran.err
    listing = ran.out.partition(f"\n{heading}\n")[2]
    found = re.findall(r"^  (\S+?)(?:\[.*?\])? +([\d,]+)  (.*(?:\n    .*)*)", listing, re.MULTILINE)
    return {name: (int(size.replace(",", "")), " ".join(text.split())) for name, size, text in found}


@pytest.mark.parametrize("case", ["baranwu33", "solar9"])
def test_the_listing_is_short_and_has_every_row_with_its_equation(capfd, case):
    ran, model = run(capfd, "model", case), build_model(case)
    assert len(ran.out.splitlines()) <= 120 and max(map(len, ran.out.splitlines())) <= 120
    families = [each for each in model.component_objects(pyo.Constraint) if len(each)]
    assert f" {sum(map(len, families)):,} rows." in ran.out
    assert entries(ran, "Rows") == {
        each.local_name: (sum(len(other) for other in families if other.local_name == each.local_name), each.doc)
        for each in families
    }


def test_the_options_choose_the_model(capfd):
    plain, secure = (entries(run(capfd, "model", "garver6", *more)) for more in ([], ["--set", "security=n-1"]))
    assert "after_outage" not in plain and secure["after_outage"][0] == 15
    assert secure["power_balance"][0] == 16 * plain["power_balance"][0]
    exact = entries(run(capfd, "model", "garver6", "--nonlinear"))
    assert "share" not in exact and exact["corridor_flow"][1].startswith("flow[c] = in_service[c] · circuit_flow[c]")


def test_an_extensions_components_are_marked(capfd):
    ran = run(capfd, "model", "garver6", "--extend", "mine.py:shedding")
    found = entries(ran)
    assert "chatter" not in ran.out
    assert found["shed"] == (6, r"(added) 100% of $x_1$ \input{secret} \x1b[31m")
    assert found["cap"] == (6, "(added) e.g. shed['1'] <= new_circuits['9']")
    assert found["few"][1].endswith("<= 7") and len(found["few"][1]) < 100
    assert found["one_bus"] == (1, "(added) Only one bus sheds")
    assert [name for name, (_, text) in found.items() if "(edited" in text] == ["total_cost"]
    assert [name for name, (_, text) in found.items() if "(added" in text] == [
        "shed",
        "(helpers)",
        "cap",
        "few",
        "one_bus",
    ]


def test_an_equation_is_typeset():
    assert typeset("Σ_{a into j} p[a] ≤ V_max[j]² · base_kva, for a k-th arc a") == (
        r"$\sum_{a\ \mathrm{into}\ j} p_{a} \le  V_{\mathrm{max},j}^{2} \cdot  \mathrm{base\_kva}$"
        r", for a $k$-th arc $a$"
    )


def test_a_users_text_is_escaped_for_latex():
    assert escaped("\\input{a_b} 5% & #1 ~^") == (
        r"\textbackslash{}input\{a\_b\} 5\% \& \#1 \textasciitilde{}\textasciicircum{}"
    )
    assert escaped("Mü北\x1b") == r"M\"{u}{[}U+5317{]}\textbackslash{}x1b"


def test_the_document_compiles_whatever_the_names(capfd):
    save_case(garver_with_ids(HOSTILE_IDS), name := "50% {of $北")
    ran = run(capfd, "model", name, "--latex", "--extend", "mine.py:shedding")
    assert ran.status == 0 and ran.out.isascii() and r"\input" not in ran.out and r"\sum_{k}" in ran.out
    assert r"\section*{50\% \{of" in ran.out
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    Path("model.tex").write_text(ran.out)
    subprocess.run(["pdflatex", "-interaction=batchmode", "-halt-on-error", "model.tex"], check=True)


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (["garver7"], "garver6"),
        (["garver6", "--set", "dispach=fixed"], "dispatch"),
        (["garver6", "--extend", "mine.py:absent"], "shedding"),
        (["garver6", "--extend", "mine.py:maximising", "--latex"], "Minimise"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(capfd, words, hint):
    ran = run(capfd, "model", *words)
    assert (ran.status, ran.out) == (2, "")
    assert hint in ran.err and "Traceback" not in ran.err
