"""A small case and plan for each problem, with every table, awkward ids and numbers over a thousand."""

from pathlib import Path

import pytest
from gridbound.data import InputError, load_case

SHARED_CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"

_FEEDER_BUSES = """bus,kv,p_kw,q_kvar,source_voltage_pu
Süd,20,0,0,1.025
007,20,1200.5,400,
NA,20,850,-120.25,
1.0,20,2300,1100,
"""
_CONDUCTORS = """conductor,r_ohm_per_km,x_ohm_per_km,rating_a,cost_per_km
thin,0.64,0.4,150,21000
thick,0.161,0.117,362,45000.5
old,1.25,0.45,90,
"""
_BRANCHES = """branch,from_bus,to_bus,r_ohm,x_ohm,rating_a,length_km,conductor,closed,switchable
a,Süd,007,0.5,0.25,1200,,,1,0
Brücke,007,NA,,,,2.5,thin,1,1
03,NA,1.0,1.125,0.75,,,,1,1
tie,Süd,1.0,,,,4,thick,0,1
"""

SAMPLES = {
    "transmission": {
        "case.toml": """format = 1
problem = "transmission"
currency = "€"
dispatch = "fixed"
emergency_rating = 1.2
""",
        "buses.csv": "bus,demand_mw,gen_max_mw,gen_fixed_mw\nSüd,0,2000,1450.5\n007,1200.5,0,\nNA,250,0,\n1.0,0,0,\n",
        "corridors.csv": """corridor,from_bus,to_bus,reactance_pu,capacity_mw,cost,existing,max_new
Brücke,Süd,007,0.125,1000,12500.5,1,2
02,007,NA,0.4,,3000,0,3
c,NA,1.0,-0.05,80.5,40,1,0
d,007,Süd,0.2,500,7000,0,1
""",
        "plan.csv": "corridor,from_bus,to_bus,new_circuits\nBrücke,Süd,007,1\n02,007,NA,2\n",
    },
    "reconfiguration": {
        "case.toml": 'format = 1\nproblem = "reconfiguration"\nvoltage_min_pu = 0.9\n',
        "buses.csv": _FEEDER_BUSES,
        "branches.csv": _BRANCHES,
        "conductors.csv": _CONDUCTORS,
        "plan.csv": "branch,closed\na,1\nBrücke,1\n03,0\ntie,1\n",
    },
    "capacitor": {
        "case.toml": """format = 1
problem = "capacitor"
energy_price = 0.06
unit_kvar = 300
unit_cost = 1470
max_units = 4
max_switched_banks = 1
""",
        "buses.csv": _FEEDER_BUSES,
        "branches.csv": _BRANCHES,
        "conductors.csv": _CONDUCTORS,
        "levels.csv": "level,scale,hours\npeak,1.1,1000\nÜblich,0.6,6760\nnight,0.3,1000\n",
        "plan.csv": """bus,kind,level,units
007,fixed,,2
1.0,switched,peak,3
1.0,switched,Üblich,1
1.0,switched,night,0
""",
    },
    "expansion": {
        "case.toml": 'format = 1\nproblem = "expansion"\nloss_cost_per_kw = 1305.129\n',
        "buses.csv": _FEEDER_BUSES,
        "branches.csv": """branch,from_bus,to_bus,r_ohm,x_ohm,length_km,conductor,closed,options,fixed_cost,replaceable
a,Süd,007,,,2,old,1,,0,1
Brücke,007,NA,,,1.5,old,1,thick,0,1
03,NA,1.0,,,0.5,,0,,7500.5,1
tie,Süd,1.0,,,4,,0,thin old,0,1
ohms,Süd,NA,0.5,0.25,,,0,,0,1
kept,007,1.0,,,3,old,0,,0,0
""",
        "conductors.csv": _CONDUCTORS,
        "upgrades.csv": "from_conductor,to_conductor,cost_per_km\nold,thin,18000\nold,thick,40000.5\n",
        "substations.csv": "bus,existing_mva,site_cost,max_units\nSüd,2.5,100000,2\n",
        "transformers.csv": "bus,unit_mva,unit_cost\nSüd,7.5,500000\nSüd,12,750000\n",
        "plan.csv": """asset,id,choice,closed
branch,Brücke,thick,1
branch,03,thin,1
transformer,Süd,7.5,
transformer,Süd,7.5,
""",
    },
    "transformer": {
        "case.toml": """format = 1
problem = "transformer"
years = 10
life_years = 30
energy_price = 0.054
ambient_c = 40
hot_spot_limit_c = 120
top_oil_rise_k = 60
hot_spot_rise_k = 15
""",
        "catalog.csv": """size_kva,price,no_load_loss_kw,load_loss_kw,oil_time_constant_h
250,6853,0.702,3.672,2.5
400,9203.5,0.991,4.684,
1000,18000,1.7,10.5,2.5
""",
        "substations.csv": """substation,profile,peak_kva,growth,load_factor,sizes,existing_kva,existing_age_years
Süd,Wohnen,230,0.04,0.55,250 400,,
007,works,700.5,0.027,,,1000,12
""",
        "profiles.csv": "hour,Wohnen,works\n"
        + "".join(f"{hour},{min(1, (hour + 2) / 20):g},{1 if 7 < hour < 17 else 0.375}\n" for hour in range(24)),
        "budget.csv": "year,budget\n1,30000\n5,12000.5\n",
        "plan.csv": "substation,year,size_kva\nSüd,1,250\nSüd,5,400\n",
    },
}


def write_sample(folder: Path, problem: str, **edits: tuple[str, str] | str | bytes | None) -> Path:
    """Write a sample. An edit, named as its file's stem, is (old, new) text, the whole content, or None for no file."""
    folder.mkdir(parents=True, exist_ok=True)
    files = dict(SAMPLES[problem])
    for stem, edit in edits.items():
        name = "case.toml" if stem == "case" else f"{stem}.csv"
        if isinstance(edit, tuple):
            assert edit[0] in files[name]
            edit = files[name].replace(*edit, 1)
        files[name] = edit
    for name, content in files.items():
        if content is not None:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def faults_of(source, **overrides):
    with pytest.raises(InputError) as caught:
        load_case(source, **overrides)
    return caught.value.faults


def place(fault):
    return Path(fault.file).stem, fault.row, fault.column
