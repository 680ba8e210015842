"""DC power flow and its cheapest dispatch in exact fractions, for data that would strain floating point."""

from fractions import Fraction

import networkx as nx


def least(costs, rows, limits):
    """min costs · x for x ≥ 0 and rows · x ≤ limits, or None. No cost is negative, so the dual simplex can start."""
    table = [[*map(Fraction, row), Fraction(limit)] for row, limit in zip([*rows, costs], [*limits, 0], strict=True)]
    free, basic = list(range(len(costs))), list(range(len(costs), len(costs) + len(rows)))
    while short := [r for r in range(len(rows)) if table[r][-1] < 0]:
        r = min(short, key=basic.__getitem__)
        if not (ratios := [(-table[-1][c] / a, free[c], c) for c, a in enumerate(table[r][:-1]) if a < 0]):
            return None
        c = min(ratios)[2]
        pivot, table[r][c] = table[r][c], Fraction(1)
        table[r] = [entry / pivot for entry in table[r]]
        for row in table:
            if row is not table[r] and (factor := row[c]):
                row[c] = Fraction(0)
                row[:] = [entry - factor * other for entry, other in zip(row, table[r], strict=True)]
        free[c], basic[r] = basic[r], free[c]
    return -table[-1][-1]


def _inverse(matrix):
    size = len(matrix)
    table = [[*row, *(Fraction(i == j) for j in range(size))] for i, row in enumerate(matrix)]
    for c in range(size):
        table[c:] = sorted(table[c:], key=lambda row: not row[c])
        pivot = table[c] = [entry / table[c][c] for entry in table[c]]
        table = [row if row is pivot else [a - row[c] * b for a, b in zip(row, pivot, strict=True)] for row in table]
    return [row[size:] for row in table]


def dispatch_cost(demand, offers, lines, slack):
    """The least cost of serving `demand` by bus, or None. An offer is (bus, least, most, price), and a line is
    (from, to, reactance, limit or None). Each limit and each island's balance may be passed by `slack` MW."""
    graph = nx.MultiGraph([line[:2] for line in lines])
    graph.add_nodes_from(demand)
    base = {bus: sum(Fraction(o[1]) for o in offers if o[0] == bus) - Fraction(mw) for bus, mw in demand.items()}
    offers = [offer for offer in offers if offer[2] > offer[1]]
    rows = [[other is offer for other in offers] for offer in offers]
    limits = [Fraction(most) - Fraction(low) for _, low, most, _ in offers]

    def within(shares, limit):
        for sign in (1, -1):
            rows.append([sign * shares.get(offer[0], 0) for offer in offers])
            limits.append(Fraction(limit) + Fraction(slack) - sign * sum(s * base[bus] for bus, s in shares.items()))

    for island in nx.connected_components(graph):
        within(dict.fromkeys(island, 1), 0)
        buses, own = sorted(island)[1:], [line for line in lines if line[0] in island]
        ends = [[(bus == line[0]) - (bus == line[1]) for bus in buses] for line in own]
        each = range(len(buses))
        susceptance = [
            [sum(e[i] * e[j] / Fraction(line[2]) for e, line in zip(ends, own, strict=True)) for j in each]
            for i in each
        ]
        inverse = _inverse(susceptance)
        for e, (_, _, reactance, limit) in zip(ends, own, strict=True):
            if limit is not None:
                within({buses[j]: sum(e[i] * inverse[i][j] for i in each) / Fraction(reactance) for j in each}, limit)
    return least([offer[3] for offer in offers], rows, limits)
