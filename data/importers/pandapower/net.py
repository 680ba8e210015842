"""A pandapower net while it is read: its tables, and the network that they become."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from ..network import TOO_STRICT, Bus, Network
from .tables import Element, unread_columns

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
# Names and labels; data for short circuits, three-phase flows and heating; nameplates; and the limits of quantities
# that no case varies.
_IRRELEVANT_COLUMNS = re.compile(
    r"name|type|std_type|zone|geo|(m(in|ax)_q.*)|.*q_capability.*|reactive_capability_curve|curve_style"
    r"|(r|x|c|g|vkr?|mag|si|[rxgb](f|t|ft|tf))0_.*|(r0x0|x0x|rx)_m(in|ax)|rx|s_sc_.*|k|lrc_pu|kappa|xdss_pu|rdss_ohm|pg_percent|cos_phi_n|efficiency_n_percent|endtemp_degree"
    r"|current_source|generator_type|power_station_.*|oltc|pt_percent|vector_group|xn_ohm|alpha|sn(_[abc])?_mva|vn_kv"
    r"|tap2?_(min|max)|max_step|id_characteristic_table|vm_(from_|to_)?pu|slack_weight|controllable|m(in|ax)_p_mw"
    r"|c[pq][012]_eur.*|power_type|points|z_ohm|soc_percent|m(in|ax)_e_mwh"
)
_IRRELEVANT_TABLES = re.compile(r".*_geodata|measurement|group|.*characteristic.*|q_capability.*|std_types.*")
# What an operator could put in service to help a plan.
_RESERVES = ("ext_grid", "gen", "sgen", "asymmetric_sgen", "storage", "shunt", "impedance", "dcline")


class Net:
    """`options` are the power flow options that were saved with the net."""

    def __init__(self, network: Network, tables: dict[str, list[Element]], options: Mapping[str, Any]) -> None:
        self.network, self.options = network, options
        self._tables, self._read = defaultdict(list, tables), {"bus"}
        self._all_buses = {bus.id for bus in self._tables["bus"]}

    def __getitem__(self, table: str) -> list[Element]:
        self._read.add(table)
        return self._tables[table]

    def refuse_repeats(self, *tables: str) -> None:
        for name in tables:
            repeated = [index for index, count in Counter(row.id for row in self._tables[name]).items() if count > 1]
            self.network.refuse(f"the {name} table repeats an index", repeated, "renumber it")

    def bus(self, element: Element, column: str = "bus") -> Bus:
        return self.network.buses[element.reference(column)]

    def live_ends(self, element: Element, columns: tuple[str, ...] = _BUS_COLUMNS) -> dict[str, bool]:
        """Whether the bus in each of an element's columns is in service."""
        buses = {column: element.reference(column) for column in columns if column in element.values}
        for column, bus in buses.items():
            if bus not in self._all_buses:
                raise element.fault(column, f"there is no bus {bus}; correct it")
        return {column: bus in self.network.buses for column, bus in buses.items()}

    def running(self, table: str) -> list[Element]:
        """Those in service, at buses in service."""
        runs = {row: row.flag("in_service", True) and all(self.live_ends(row).values()) for row in self[table]}
        stopped = [row for row in runs if not runs[row]]
        if table in _RESERVES:
            self.network.approximate("These are out of service, and no plan starts them", stopped, errs=TOO_STRICT)
        else:
            self.network.note(f"Out of service and left out of the {table} table", [row.id for row in stopped])
        return [row for row in runs if runs[row]]

    def account_for_the_rest(self) -> None:
        """Every table and column that holds anything is read, irrelevant, named in a note, or refused."""
        network, unread_tables, columns = self.network, [], []
        for name, elements in self._tables.items():
            if not elements or _IRRELEVANT_TABLES.fullmatch(name):
                continue
            if name in self._read:
                columns += [
                    f"{name}.{each}" for each in unread_columns(elements) if not _IRRELEVANT_COLUMNS.fullmatch(each)
                ]
            elif "in_service" in elements[0].values and set(_BUS_COLUMNS) & set(elements[0].values):
                running = [element.id for element in elements if element.flag("in_service", True)]
                advice = "replace them by loads, lines or transformers, or take them out of service"
                network.refuse(f"{name} elements cannot be modelled", running, advice)
            else:
                unread_tables.append(name)
        network.note("These tables are not used", unread_tables, most=50)
        network.note("These columns are not used", columns, most=200)
